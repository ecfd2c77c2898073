//! The edges of a blind run, which shows what the guidance is worth. libFuzzer counts only those of inputs that it keeps.

use std::cell::RefCell;

unsafe extern "C" {
    /// The linker puts these around the section that has a byte for each edge.
    #[link_name = "__start___sancov_cntrs"]
    static FIRST_COUNTER: u8;
    #[link_name = "__stop___sancov_cntrs"]
    static END_OF_COUNTERS: u8;
}

const BLOCK: usize = 1024;

/// Adds the edges of the last input, and prints their number if it has grown.
pub fn count_edges() {
    thread_local!(static SEEN: RefCell<(Vec<bool>, usize)> = RefCell::default());
    let (first, end) = (&raw const FIRST_COUNTER, &raw const END_OF_COUNTERS);
    let mut counters = vec![0; end.addr() - first.addr()];
    // SAFETY: the section is static, and any byte is a valid count. libFuzzer reads it in the same way.
    unsafe { first.copy_to_nonoverlapping(counters.as_mut_ptr(), counters.len()) };
    SEEN.with_borrow_mut(|(seen, count)| {
        let before = *count;
        seen.resize(counters.len(), false);
        let blocks = counters.chunks(BLOCK).zip(seen.chunks_mut(BLOCK));
        for (counters, seen) in blocks.filter(|(counters, _)| **counters != [0; BLOCK]) {
            let mut edge = 0;
            // Iterators are slow in a debug build, and this must not cost the blind run its inputs.
            while edge < counters.len() {
                if counters[edge] != 0 && !seen[edge] {
                    (seen[edge], *count) = (true, *count + 1);
                }
                edge += 1;
            }
        }
        if *count > before {
            eprintln!("edges so far: {count}");
        }
    });
}
