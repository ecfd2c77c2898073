//! Checking a unique index as a whole, which after a bulk load is far cheaper than looking each new key up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::hash::BuildHasher;

use datafusion::arrow::buffer::{Buffer, ScalarBuffer};
use datafusion::common::hash_utils::RandomState;

use crate::error::Result;
use crate::files::Folder;
use crate::key;
use crate::pace::Pace;
use crate::schema::Index;
use crate::snapshot::TableView;

/// Looking one key up costs about as much as hashing and sorting this many.
const KEYS_PER_LOOKUP: u64 = 16;
const FEWEST_NEW_KEYS: u64 = 1000;
/// Hashes are sorted in runs of this many, which is 64 MB. All runs but the last are put aside.
const HASHES_PER_RUN: usize = 1 << 23;

/// True only if no two rows have one key. False also if that is not worth finding out, or two hashes collide.
pub(super) async fn is_proven(view: &TableView, index: &Index, new_keys: u64, folder: &Folder) -> Result<bool> {
    if new_keys < FEWEST_NEW_KEYS || new_keys * KEYS_PER_LOOKUP < view.row_count() {
        return Ok(false);
    }
    let (columns, hasher) = (view.schema().key_columns(&index.columns)?, RandomState::default());
    let new_run = || Vec::with_capacity(HASHES_PER_RUN.min(view.row_count() as usize));
    let (mut runs, mut hashes, mut key, mut pace) = (Vec::new(), new_run(), Vec::new(), Pace::new());
    for morsel in view.select_all()?.unordered_morsels()? {
        let (rows, arrays) = morsel.read(&columns)?;
        if hashes.len() + rows > HASHES_PER_RUN {
            hashes.sort_unstable();
            runs.extend(folder.put_aside(&[Buffer::from_vec(hashes)])?.into_iter().map(ScalarBuffer::from));
            hashes = new_run();
        }
        for row in (0..rows).filter(|row| arrays.iter().all(|array| array.is_valid(*row))) {
            key.clear();
            arrays.iter().try_for_each(|array| key::append(&mut key, array, row))?;
            // Integers stand for themselves, since they often come in order, and are then sorted already.
            hashes.push(key::as_integer(&key).map_or_else(|| hasher.hash_one(&key), i64::cast_unsigned));
            if key.len() > 1024 {
                pace.step().await;
            }
        }
        pace.step().await;
    }
    hashes.sort_unstable();
    runs.push(hashes.into());
    Ok(all_differ(&runs, &mut pace).await)
}

/// Merges sorted runs.
async fn all_differ(runs: &[ScalarBuffer<u64>], pace: &mut Pace) -> bool {
    if let [only] = runs {
        return only.windows(2).all(|pair| pair[0] != pair[1]);
    }
    let starts = runs.iter().enumerate().filter_map(|(run, hashes)| Some(Reverse((*hashes.first()?, run, 0))));
    let (mut heads, mut last) = (starts.collect::<BinaryHeap<_>>(), None);
    while let Some(Reverse((hash, run, place))) = heads.peek().copied() {
        if last.replace(hash) == Some(hash) {
            return false;
        }
        match (heads.peek_mut(), runs[run].get(place + 1)) {
            (Some(mut head), Some(next)) => *head = Reverse((*next, run, place + 1)),
            (head, _) => drop(head.map(PeekMut::pop)),
        }
        if place % 8192 == 0 {
            pace.step().await;
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_twin_is_found_in_any_run() {
        let differ = async |runs: [&[u64]; 3]| all_differ(&runs.map(|run| run.to_vec().into()), &mut Pace::new()).await;
        assert!(differ([&[1, 4, 9], &[], &[2, 3, 10]]).await);
        assert!(!differ([&[1, 4, 9], &[5], &[2, 3, 9]]).await);
        assert!(!differ([&[1, 4, 4], &[5], &[2]]).await);
    }
}
