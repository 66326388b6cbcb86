//! The verifier that accepts nothing.

use crate::formats::sshsig::Verifier;

/// Stands for the verifier of an updater that is `insecure`, and so has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoVerifier(());

impl Verifier for NoVerifier {
    fn reset(&mut self) {}

    fn update(&mut self, _: &[u8]) {}

    fn finish(&mut self, _: &mut [u8; 64]) -> bool {
        false
    }
}
