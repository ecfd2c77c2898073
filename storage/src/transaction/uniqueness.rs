//! Checking a unique index as a whole, which after a bulk load is far cheaper than looking each new key up.

use std::hash::BuildHasher;

use datafusion::common::hash_utils::RandomState;

use crate::error::Result;
use crate::key;
use crate::schema::Index;
use crate::snapshot::TableView;

/// Looking one key up costs about as much as hashing and sorting this many.
const KEYS_PER_LOOKUP: u64 = 16;
const FEWEST_NEW_KEYS: u64 = 1000;

/// True only if no two rows have one key. False also if that is not worth finding out, or two hashes collide.
pub(super) async fn is_proven(view: &TableView, index: &Index, new_keys: u64) -> Result<bool> {
    if new_keys < FEWEST_NEW_KEYS || new_keys * KEYS_PER_LOOKUP < view.row_count() {
        return Ok(false);
    }
    let (columns, hasher) = (view.schema().key_columns(&index.columns)?, RandomState::default());
    let (mut hashes, mut key) = (Vec::with_capacity(view.row_count() as usize), Vec::new());
    for morsel in view.select_all()?.unordered_morsels()? {
        let (rows, arrays) = morsel.read(&columns)?;
        for row in (0..rows).filter(|row| arrays.iter().all(|array| array.is_valid(*row))) {
            key.clear();
            arrays.iter().try_for_each(|array| key::append(&mut key, array, row))?;
            // Integers stand for themselves, since they often come in order, and are then sorted already.
            hashes.push(key::as_integer(&key).map_or_else(|| hasher.hash_one(&key), i64::cast_unsigned));
        }
        tokio::task::yield_now().await;
    }
    hashes.sort_unstable();
    Ok(hashes.windows(2).all(|pair| pair[0] != pair[1]))
}
