//! One update through each of the three ways to drive an updater.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use gitpack::fetch::Transport;
use gitpack::sshsig::Verifier;
use gitpack::updater::{
    Action, AnyRoute, Boot, Decision, Geometry, Machine, Need, Operation, Outcome, Place, Plan,
    SlotSizes, Storage, Task, Tools, Updater,
};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Hasher};

use crate::support::mock_flash::MockFlash;
use crate::support::prompt::Prompt;

pub const BLOCK: usize = 512;

pub struct Slots {
    pub running: MockFlash<1, 4, 1024>,
    pub spare: MockFlash<4, 8, 1024>,
}

pub struct Device<H, V> {
    pub engine: Engine<H, Tiny>,
    pub verifier: V,
    pub memory: Vec<u8>,
    pub boot: Boot,
    pub allows_old_protocols: bool,
}

/// A commit that is ready, and its images as the device would start them.
pub type Release<I> = (I, Vec<Vec<u8>>);

fn count(steps: &mut u32) {
    *steps += 1;
    assert!(*steps < 5_000_000, "the update does not end");
}

fn operate(flash: &mut impl NorFlash, operation: &Operation, bytes: &mut [u8]) {
    let range = operation.flash();
    match operation.action() {
        Action::Read => flash.read(range.start, bytes),
        Action::Write => flash.write(range.start, bytes),
        Action::Erase => flash.erase(range.start, range.end),
    }
    .unwrap();
}

impl<H: Hasher, V: Verifier> Device<H, V> {
    pub fn with_updater(
        mut self,
        is_async: bool,
        plan: Plan<'_>,
        server: impl Transport,
        Slots { running, spare }: &mut Slots,
        state: &mut MockFlash<4, 4, BLOCK>,
    ) -> Option<Release<H::Id>> {
        let mut updater: Updater<_, _, _, AnyRoute> =
            Updater::with_plan(plan, self.verifier, &mut self.engine, &mut self.memory);
        if self.allows_old_protocols {
            updater.allow_old_protocols();
        }
        let mut steps = 0;
        let progress = |_| count(&mut steps);
        let outcome = if is_async {
            let storage = &mut Storage::new(Prompt(running), Prompt(&mut *spare), Prompt(state));
            let mut update =
                pin!(updater.update_async(Prompt(server), storage, self.boot, progress));
            loop {
                if let Poll::Ready(outcome) =
                    update.as_mut().poll(&mut Context::from_waker(Waker::noop()))
                {
                    break outcome.ok();
                }
            }
        } else {
            let storage = &mut Storage::new(running, &mut *spare, state);
            updater.update(server, storage, self.boot, progress).ok()
        };
        let Outcome::Ready { commit, size, .. } = outcome? else { return None };
        Some((commit, vec![spare.bytes()[..size as usize].to_vec()]))
    }

    /// The bare core, which is made to ask first. Whatever it offers is accepted.
    pub fn with_machine<const N: usize>(
        mut self,
        plan: Plan<'_, N>,
        mut server: impl Transport,
        slots: &mut [Slots],
        state: &mut MockFlash<4, 4, BLOCK>,
    ) -> Option<Release<H::Id>> {
        let mut machine = Machine::<H::Id, AnyRoute, N>::new();
        if self.allows_old_protocols {
            machine.allow_old_protocols();
        }
        let sizes = |it: &Slots| {
            SlotSizes::new(it.running.capacity() as u32, it.spare.capacity() as u32, 1024)
        };
        let sizes: Vec<_> = slots.iter().map(sizes).collect();
        let geometry = Geometry::new(4, 8, BLOCK as u32, state.capacity() as u32);
        machine.begin(Task::Update(self.boot), &geometry, &sizes, self.memory.len()).ok()?;
        let (mut message, mut packet, mut unread, mut steps) = ([0; 24], [0; 2000], 0..0, 0);
        let outcome = loop {
            count(&mut steps);
            let mut input = &packet[unread.clone()];
            let tools = Tools::new(&mut self.engine, &mut self.verifier, &mut self.memory);
            let need = machine.next(&plan, tools.asking_first(&mut message), &mut input).ok()?;
            unread.start = unread.end - input.len();
            match need {
                Need::Flash => {
                    let operation = machine.operation().unwrap();
                    let (image, bytes) = (operation.image(), &mut self.memory[operation.memory()]);
                    match operation.place() {
                        Place::Running => operate(&mut slots[image].running, &operation, bytes),
                        Place::Spare => operate(&mut slots[image].spare, &operation, bytes),
                        Place::State => operate(state, &operation, bytes),
                    }
                    machine.flash_done();
                }
                Need::Request => {
                    unread = 0..0;
                    server.send(machine.request(&plan).unwrap()).unwrap();
                }
                Need::Input => match server.receive(&mut packet).unwrap() {
                    0 => machine.reply_ended(),
                    len => unread = 0..len,
                },
                Need::Decision => {
                    let offer = machine.offer(&mut message).unwrap();
                    assert!(offer.trailer("Board").is_none_or(|value| !value.contains(&b'\n')));
                    machine.decide(Decision::Accept);
                }
                Need::Done => break machine.outcome().unwrap(),
                _ => {}
            }
        };
        let Outcome::Ready { commit, changed, .. } = outcome else { return None };
        let images = slots.iter().enumerate().map(|(number, Slots { running, spare })| {
            let slot = if changed.contains(number) { spare.bytes() } else { running.bytes() };
            slot[..machine.image_size(number).unwrap_or(0) as usize].to_vec()
        });
        Some((commit, images.collect()))
    }
}
