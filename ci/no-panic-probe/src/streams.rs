//! The state machines, and the jobs that a bootloader makes of them.

use gitpack::bundle::Bundle;
use gitpack::delta::{self, Delta};
use gitpack::fetch::{Candidate, Daemon, DirectoryFetch, Installer, Server, Session, Slots, Want};
use gitpack::update::{Applier, Target};
use gitpack::{Engine, Limits, ObjectId, pack};

use crate::devices::{Chip, Opaque, any, buffer, bytes, drain, keep};

pub fn all<I: ObjectId>() {
    deltas();
    packs::<I>();
    fetch::<I>();
    install::<I>();
}

fn deltas() {
    if let Ok(delta) = any(Delta::new(bytes())) {
        keep!(delta.sizes(), delta.verify(), delta.apply(bytes(), buffer()));
        keep!(delta.write_to(bytes(), Opaque), delta.write_to(Opaque, Opaque));
        drain(delta.instructions());
    }
    let mut decoder = any(delta::Decoder::new());
    keep!(decoder.sizes(&mut bytes()), decoder.next(&mut bytes()), decoder.finish());
}

fn packs<I: ObjectId>() {
    let mut inflater = Opaque;
    let mut decoder = any(pack::Decoder::new(Chip(I::ZERO), &mut inflater, buffer()));
    keep!(decoder.next(&mut bytes()), decoder.position(), decoder.finish());

    let applier = Applier::new(Chip(I::ZERO), Chip(I::ZERO), &mut inflater, buffer());
    let mut applier = applier.with_limits(any(Limits::new()));
    keep!(applier.apply(any(Target::only_entry()), Opaque, Opaque, Opaque));
    keep!(applier.apply(any(Target::only_entry()), Opaque, bytes(), Opaque));
}

fn fetch<I: ObjectId>() {
    let Ok(mut session) = any(Session::<I>::new(any(Want::Ref("")), any(None))) else { return };
    keep!(session.next(&mut bytes()), session.finish(), session.target(), session.server_message());
    if let Some(mut request) = session.request() {
        keep!(request.size(), request.fill(buffer()), request.for_daemon(any(""), any("")));
    }
    keep!(session.download(&mut Daemon::new(Opaque, any(""), any("")), Opaque, buffer()));
    keep!(session.peeled(), session.server(), session.forget_server());

    let Ok(session) = session.then(any(Want::Ref("")), any(None)) else { return };
    let session = session.with_old_protocols().with_server(Server::from_bits(any(0)));
    let session = session.without_pack().stay_connected();
    let Ok(mut session) = any(session.also_wanting(any(&[])).with_filter(any(""))) else { return };
    keep!(session.download(&mut Daemon::new(Opaque, any(""), any("")), Opaque, buffer()));
}

fn install<I: ObjectId>() {
    let Ok(mut slots) = any(Slots::<I, _>::running_from(any(0), [Opaque; 2])) else { return };
    let (mut engine, mut scratch) = (Engine::with(Chip(I::ZERO), Opaque), Opaque);
    let mut approve = |candidate: Candidate<I>| any((candidate.commit(), candidate.tag(), true)).2;
    let installer =
        Installer::approved_by(&mut engine, buffer(), &mut approve).with_scratch(&mut scratch);
    let mut installer = any(installer.with_directory(bytes()).with_image(bytes()));
    keep!(installer.install(&mut slots, Opaque, &any(I::ZERO)));
    if let Ok(bundle) = Bundle::new(Opaque) {
        keep!(installer.install_bundle(&mut slots, &bundle, any(Want::Ref(""))));
    }
    if let Ok(fetch) = DirectoryFetch::new(&slots, any(Want::Ref("")), bytes(), any(&mut [])) {
        let (mut fetch, server) =
            (any(fetch.with_attributes()), Daemon::new(Opaque, any(""), any("")));
        keep!(fetch.download(server, &mut Opaque, buffer()));
        keep!(installer.install_directory(&mut slots, Opaque, &mut fetch));
    }
    if let Some(slot) = slots.active() {
        keep!(slot.commit(), slot.image(), slot.file(bytes()), slot.verify(Chip(I::ZERO)));
    }
    keep!(slots.session(any(Want::Ref(""))), slots.bootable(Chip(I::ZERO)), slots.previous());
    keep!(slots.revert());
}
