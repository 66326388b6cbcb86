//! One update of the machine, on the files of DIR. The number of images is known only when the command
//! runs, so it cannot be an `Updater`'s.

use std::io;

use gitpack::fetch::Transport;
use gitpack::sshsig::Software;
use gitpack::updater::{
    AnyRouteOrFile, Boot, Geometry, Images, Machine, Need, Outcome, Plan, Task, Tools,
};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Error, Progress};

use super::directory::Directory;
use super::state::{BLOCK, CAPACITY};
use crate::format::Hash;

/// A whole inflate window, so that the state holds no history, and a few writes.
const MEMORY: usize = 48 << 10;
const INPUT: usize = 64 << 10;
/// No tag or commit that an updater takes is larger.
const MESSAGE: usize = 64 << 10;

pub enum Failure {
    /// Of a file in DIR, which it names.
    File(anyhow::Error),
    /// With the connection's own error, if that is the cause.
    Update(Error, Option<io::Error>),
}

pub struct Device<H: Hash> {
    pub machine: Machine<H::Id, AnyRouteOrFile, { Images::MAX }>,
    /// Empty, unless the device asks first.
    pub message: Vec<u8>,
    slot_size: u32,
    engine: Engine<H, ZlibRs>,
    verifier: Software,
    memory: Vec<u8>,
    input: Vec<u8>,
}

impl<H: Hash> Device<H> {
    pub fn new(slot_size: u32, asks_first: bool) -> Self {
        let mut machine = Machine::new();
        machine.allow_old_protocols();
        Self {
            machine,
            message: vec![0; if asks_first { MESSAGE } else { 0 }],
            slot_size,
            engine: Engine::with(H::default(), ZlibRs::new()),
            verifier: Software::new(),
            memory: vec![0; MEMORY],
            input: vec![0; INPUT],
        }
    }

    pub fn update(
        &mut self,
        plan: &Plan<'_, { Images::MAX }>,
        server: &mut dyn Transport<Error = io::Error>,
        directory: &mut Directory<'_>,
        boot: Boot,
        mut progress: impl FnMut(Progress),
    ) -> Result<Outcome<H::Id>, Failure> {
        let Self { machine, memory, input, .. } = self;
        let (geometry, slots) =
            (Geometry::new(1, 1, BLOCK as u32, CAPACITY as u32), directory.sizes(self.slot_size));
        let begun = machine.begin(Task::Update(boot), &geometry, &slots, memory.len());
        begun.map_err(|error| Failure::Update(error, None))?;
        let (mut unread, mut lost) = (0..0, None);
        let outcome = loop {
            progress(machine.progress());
            let mut tools = Tools::new(&mut self.engine, &mut self.verifier, memory);
            if !self.message.is_empty() {
                tools = tools.asking_first(&mut self.message);
            }
            let mut rest = &input[unread.clone()];
            let need = machine.next(plan, tools, &mut rest);
            unread.start = unread.end - rest.len();
            let exchanged = match need.map_err(|error| Failure::Update(error, lost.take()))? {
                Need::Flash => {
                    if let Some(operation) = machine.operation() {
                        let done = directory.perform(&operation, &mut memory[operation.memory()]);
                        done.map_err(|it| Failure::File(it.0))?;
                    }
                    machine.flash_done();
                    continue;
                }
                Need::Request => {
                    unread = 0..0;
                    machine.request(plan).map_or(Ok(()), |request| server.send(request))
                }
                Need::Input => server.receive(input).map(|len| match len {
                    0 => machine.reply_ended(),
                    len => unread = 0..len,
                }),
                Need::Decision => break Outcome::Offered(machine.listed_commit()),
                Need::Done => break machine.outcome().unwrap_or(Outcome::NothingWaits),
                _ => continue,
            };
            lost = exchanged.err().and_then(|error| {
                machine.link_failed(plan, error.kind());
                error.into_device()
            });
        };
        server.close();
        Ok(outcome)
    }
}
