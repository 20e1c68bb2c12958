//! A hash that is the same on every platform and in every release.

/// FNV-1a, 64 bits.
#[derive(Clone, Copy)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    pub const EMPTY: Self = Self(0xcbf2_9ce4_8422_2325);

    fn bytes(self, bytes: impl IntoIterator<Item = u8>) -> Self {
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        Self(bytes.into_iter().fold(self.0, step))
    }

    pub fn word(self, word: u64) -> Self {
        self.bytes(word.to_le_bytes())
    }

    pub fn text(self, text: &str) -> Self {
        self.word(text.len() as u64).bytes(text.bytes())
    }

    pub fn numbers(self, numbers: impl IntoIterator<Item = f64>) -> Self {
        numbers.into_iter().map(f64::to_bits).fold(self, Self::word)
    }
}
