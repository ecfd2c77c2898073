//! Changes to whole words and numbers. libFuzzer's own are to bytes, and seldom leave text that still parses.

use std::sync::OnceLock;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};

use crate::target::EXTREMES;

pub static DICTIONARY: OnceLock<Vec<Vec<u8>>> = OnceLock::new();

/// The input with an extreme in the place of a number, or with another word in the place of a word or before it.
fn changed(input: &[u8], random: &mut StdRng) -> Option<Vec<u8>> {
    let is_number = random.random();
    let is_part =
        |byte: &u8| if is_number { byte.is_ascii_digit() } else { byte.is_ascii_alphanumeric() || *byte == b'_' };
    let old = input.split(|byte| !is_part(byte)).filter(|word| !word.is_empty()).choose(random)?;
    let (before, rest) = input.split_at(old.as_ptr().addr() - input.as_ptr().addr());
    let new = match is_number {
        true => EXTREMES.split(|byte| *byte == b' ').choose(random)?,
        false => DICTIONARY.get()?.choose(random)?,
    };
    Some(match !is_number && random.random_ratio(1, 3) {
        true => [before, new, b" ", rest].concat(),
        false => [before, new, &rest[old.len()..]].concat(),
    })
}

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let mut random = StdRng::seed_from_u64(seed.into());
    match random.random::<bool>().then(|| changed(&data[..size], &mut random)).flatten() {
        Some(new) if new.len() <= most => {
            data[..new.len()].copy_from_slice(&new);
            new.len()
        }
        _ => libfuzzer_sys::fuzzer_mutate(data, size, most),
    }
});
