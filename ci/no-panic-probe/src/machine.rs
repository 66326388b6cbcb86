//! The updater's bare core, for three images and on each route. Any call may follow any other.

use gitpack::bootloaders::esp_idf::{OtaData, Slot};
use gitpack::bootloaders::mcuboot::{Mcuboot, Mode, signature_of};
use gitpack::updater::{
    AnyRouteOrFile, Boot, Built, Decision, FileOnly, Geometry, Machine, Outcome, PackOnly, Plan,
    PreparedOnly, Routes, SlotSizes, Task, Tools,
};
use gitpack::{Engine, ErrorKind, ObjectId, Sha1Id, Sha256Id};

use crate::devices::{Chip, Opaque, any, buffer, bytes, drain, keep};

pub fn all() {
    machine::<Sha256Id, AnyRouteOrFile>();
    machine::<Sha1Id, FileOnly>();
    keep!(gitpack::updater::Rollout::of(bytes()).hundredths());
    machine::<Sha1Id, PackOnly>();
    machine::<Sha1Id, PreparedOnly>();
    keep!(signature_of(bytes()));
    if let Ok(data) = OtaData::new(any([[0; 32]; 2]), any(2), any(Slot::Factory)) {
        let data = any(data);
        keep!(data.boot(), data.spare(), data.confirm(), data.reject(), data.clear_revert());
        keep!(data.start_spare());
    }
}

fn machine<I: ObjectId, R: Routes>() {
    // The keys may be of any type, and authorities.
    let mcuboot = any(Mcuboot::new(Mode::SwapUsingOffset, 4));
    let Ok(mut plan) = Plan::new(bytes(), any([bytes(); 3]), any(&[]), any(Built::Unknown)) else {
        return;
    };
    plan.set_bootloader(&mcuboot);
    let (plan, machine) = (any(&plan), &mut Machine::<I, R, 3>::new());
    let geometry = Geometry::new(any(0), any(0), any(0), any(0)).with_slot_units(any(0), any(0));
    let slots = [SlotSizes::new(any(0), any(0), any(0)).as_files(any(0))];
    let task = any(Task::Update(Boot::Confirmed));
    any(&mut *machine).allow_old_protocols();
    keep!(any(&mut *machine).begin(task, &geometry, any(&slots[..]), any(0)));

    let (engine, verifier) = (&mut Engine::with(Chip(I::ZERO), Opaque), &mut Opaque);
    let tools = any(Tools::new(engine, verifier, buffer()).asking_first(buffer()));
    keep!(any(&mut *machine).next(plan, tools, &mut bytes()));

    keep!(any(&*machine).operation().map(|it| (it.flash(), it.memory(), it.error())));
    any(&mut *machine).flash_done();
    if let Some(mut request) = any(&mut *machine).request(plan) {
        keep!(request.size(), request.fill(buffer()));
    }
    any(&mut *machine).reply_ended();
    any(&mut *machine).link_failed(plan, any(ErrorKind::Read));
    keep!(any(&mut *machine).offer(buffer()).map(|offer| offer.trailer(any(""))));
    any(&mut *machine).decide(any(Decision::Accept));

    let machine = any(&*machine);
    if let Some(Outcome::Ready { changed, .. }) = any(machine.outcome()) {
        drain(changed.iter());
    }
    keep!(machine.image_size(any(0)), machine.running_commit(plan), machine.can_resume());
    keep!(machine.server_message(), machine.progress(), machine.phase(), machine.memory_used());
}
