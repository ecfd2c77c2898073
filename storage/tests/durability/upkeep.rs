//! Checkpoints and compaction keep a folder small.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array};
use fmgate_storage::{ColumnType, DatabaseId, Isolation, LockWait, Options, RowId, Store, TableSchema};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::disk::MemoryDisk;

#[tokio::test]
async fn endless_updates_leave_the_folder_bounded() {
    const ROWS: i64 = 20_000;
    let disk = MemoryDisk::default();
    let options =
        Options { segment_rows: 4096, bulk_bytes: 16 << 10, background_checkpoints: false, ..Options::default() };
    let store = Store::open_on(Arc::new(disk.clone()), options).unwrap();
    let mut transaction = store.begin(Isolation::ReadCommitted);
    let mut schema = TableSchema::new(transaction.new_object_id(), DatabaseId(1), "t".into());
    let (table, column) = (schema.id, schema.add_column("n".into(), ColumnType::BigInt).id);
    let values = |count: i64| [(column, Arc::new(Int64Array::from_iter_values(0..count)) as ArrayRef)];
    transaction.define_table(schema).await.unwrap();
    transaction.insert(table, ROWS as usize, &values(ROWS)).await.unwrap();
    transaction.finish_statement().await.unwrap();
    transaction.commit().await.unwrap();

    let size = || disk.files().values().map(Vec::len).sum::<usize>();
    let (fresh, mut random) = (size(), StdRng::seed_from_u64(0));
    for _ in 0..60 {
        for _ in 0..200 {
            let (mut transaction, row) =
                (store.begin(Isolation::ReadCommitted), [RowId(random.random_range(1..=ROWS))]);
            transaction.start_statement(None);
            transaction.row_locker().lock(table, &row, LockWait::NoWait).await.unwrap();
            transaction.update(table, &row, &values(1)).await.unwrap();
            transaction.finish_statement().await.unwrap();
            transaction.commit().await.unwrap();
        }
        store.checkpoint().unwrap();
        assert!(size() < fresh * 3 / 2 && disk.files().len() < 25, "{} bytes in {:?}", size(), disk.files().keys());
    }
    assert_eq!(store.snapshot().table(table).unwrap().row_count(), ROWS as u64);
}
