//! Whether a device would take a release: its own updater is asked, up to the point of a download.

use gitpack::fetch::{LocalFile, Transport};
use gitpack::sshsig::{PublicKey, Software};
use gitpack::updater::{
    Action, Boot, Built, FileOnly, Geometry, Machine, Need, Place, Plan, SlotSizes, Task, Tools,
};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Error};

use crate::format::Hash;

/// The erase blocks of the state that a trial is given.
pub const BLOCK: usize = 4096;

/// Offers the standalone `file` to a device that follows the ref `name`, trusts `keys` and has this `state`.
pub fn offer<H: Hash>(
    file: &[u8],
    [name, path]: [&[u8]; 2],
    keys: &[PublicKey],
    mut state: Vec<u8>,
) -> Result<(), Error> {
    let plan = Plan::new(name, [path], keys, Built::Unknown)?;
    let (mut machine, mut file) = (Machine::<H::Id, FileOnly>::new(), LocalFile::new(file));
    let (mut engine, mut verifier) = (Engine::with(H::default(), ZlibRs::new()), Software::new());
    let (mut memory, mut input, mut unread) = ([0; 4096], [0; 4096], 0..0);
    state.resize(state.len().max(2 * BLOCK), 0xff);
    let geometry = Geometry::new(1, 1, BLOCK as u32, state.len() as u32);
    let slots = [SlotSizes::new(0, 0, BLOCK as u32)];
    machine.begin(Task::Update(Boot::Confirmed), &geometry, &slots, memory.len())?;
    loop {
        let tools = Tools::new(&mut engine, &mut verifier, &mut memory).asking_first(&mut []);
        let mut rest = &input[unread.clone()];
        let need = machine.next(&plan, tools, &mut rest)?;
        unread.start = unread.end - rest.len();
        match (need, machine.operation()) {
            (Need::Flash, Some(it))
                if (it.place(), it.action()) == (Place::State, Action::Read) =>
            {
                let start = it.flash().start as usize;
                memory[it.memory()].copy_from_slice(&state[start..][..it.memory().len()]);
                machine.flash_done();
            }
            (Need::Request, _) => {
                unread = 0..0;
                machine.request(&plan).map_or(Ok(()), |request| file.send(request))?;
            }
            (Need::Input, _) => match file.receive(&mut input)? {
                0 => machine.reply_ended(),
                len => unread = 0..len,
            },
            // A device writes only what it has decided, as that a trusted release is held from it.
            (Need::Flash | Need::Decision | Need::Done, _) => return Ok(()),
            _ => {}
        }
    }
}
