//! Finding the bytes that end or interrupt a field, 64 at a time, so that no branch depends on a field's length.

pub(super) struct Stops<'a> {
    bytes: &'a [u8],
    wanted: [u8; 4],
    /// Where the block starts that `found` has a bit for each stop in.
    block: usize,
    found: u64,
}

impl<'a> Stops<'a> {
    pub fn new(bytes: &'a [u8], wanted: [u8; 4], start: usize) -> Self {
        let mut stops = Self { bytes, wanted, block: start, found: 0 };
        stops.look();
        stops
    }

    fn look(&mut self) {
        let (rest, [a, b, c, d]) = (self.bytes.get(self.block..).unwrap_or_default(), self.wanted);
        // Past the end, every place is a stop.
        let block: [u8; 64] =
            rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| *rest.get(at).unwrap_or(&a)));
        let hits = block.map(|byte| u8::from((byte == a) | (byte == b) | (byte == c) | (byte == d)));
        // The product gathers the lowest bit of each of eight bytes in its highest byte.
        let bits = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        self.found = hits.as_chunks().0.iter().rev().fold(0, |found, eight| found << 8 | bits(eight));
    }

    /// The place of the next stop, which may be beyond the end.
    #[inline]
    pub fn next(&mut self) -> usize {
        while self.found == 0 {
            self.block += 64;
            self.look();
        }
        let stop = self.block + self.found.trailing_zeros() as usize;
        self.found &= self.found - 1;
        stop
    }

    pub fn skip_to(&mut self, place: usize) {
        match place.checked_sub(self.block) {
            Some(passed @ ..64) => self.found &= u64::MAX << passed,
            _ => {
                self.block = place;
                self.look();
            }
        }
    }
}
