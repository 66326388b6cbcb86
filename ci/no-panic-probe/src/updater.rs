//! The updater, on the tiny engines and NOR flash, with a chip's verifier and any transport.

use embedded_io::ErrorKind;
use gitpack::fetch::{LocalFile, Request, Transport};
use gitpack::hash::TinySha1;
use gitpack::sshsig::Signers;
use gitpack::updater::{AnyRoute, Boot, Built, Plan, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Error, Limits};

use crate::bootloader::Nor;
use crate::devices::{Opaque, any, buffer, bytes, keep};

impl Transport for Opaque {
    type Error = ErrorKind;

    fn send(&mut self, mut request: Request<'_>) -> Result<(), Error<ErrorKind>> {
        keep!(request.size(), request.fill(buffer()));
        any(Ok(()))
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<ErrorKind>> {
        any(Ok(any(buf).len()))
    }

    fn can_retry(&self) -> bool {
        any(true)
    }
}

pub fn all() {
    one_image();
    three_images();
}

fn one_image() {
    let mut engine = any(Engine::with(TinySha1::new(), Tiny::new()));
    let signers = Signers::with_verifier(any(&[]), Opaque);
    let Ok(mut updater) =
        Updater::new(any(""), signers, any(Built::Unknown), &mut engine, buffer())
    else {
        return;
    };
    updater.allow_old_protocols().set_limits(any(Limits::new())).ask_first(buffer());
    let (updater, boot) = (any(&mut updater), any(Boot::Confirmed));
    let storage = &mut Storage::new(Nor::<1, 1>, Nor::<4, 8>, Nor::<4, 4>);
    let storage = any(storage);
    keep!(updater.update(Opaque, storage, boot, |progress| keep!(progress)));
    keep!(updater.server_message(), updater.offer());
    keep!(any(&mut *updater).update(LocalFile::new(Opaque), storage, boot, |_| {}));
    keep!(any(&mut *updater).note_revert(storage, |progress| keep!(progress)));
    keep!(any(&mut *updater).waiting(storage, |progress| keep!(progress)));
    keep!(any(&mut *updater).forget_reverts(storage, |progress| keep!(progress)));

    // In a loop of the caller's.
    updater.begin(boot);
    keep!(any(&mut *updater).request(storage, |progress| keep!(progress)));
    keep!(any(&mut *updater).reply(Opaque, storage, |progress| keep!(progress)));
    keep!(updater.retry(), updater.outcome());
}

fn three_images() {
    let mut engine = any(Engine::with(TinySha1::new(), Tiny::new()));
    let Ok(plan) = Plan::insecure(bytes(), any([bytes(); 3])) else { return };
    let mut updater =
        Updater::<_, _, _, AnyRoute, 3>::with_plan(plan, Opaque, &mut engine, buffer());
    let storage = &mut Storage::new(Nor::<1, 1>, Nor::<4, 8>, Nor::<4, 4>)
        .also(Nor::<4, 4>, Nor::<1, 256>)
        .also(Nor::<1, 1>, Nor::<1, 1>);
    keep!(any(&mut updater).update(Opaque, any(&mut *storage), any(Boot::Confirmed), |_| {}));
    keep!(any(&mut updater).install(any(&mut *storage), |_| {}));
    keep!(any(&mut updater).confirm(any(storage), |_| {}));
}
