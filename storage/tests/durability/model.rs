//! Random work, done both on a store and on maps in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::catalog::TableProvider;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{Expr, col, lit};
use fmgate_storage::{
    ColumnType, DatabaseId, Error, Fill, Index, IndexKind, Isolation, LockWait, Object, Options, Result, RowId,
    Snapshot, Store, TableId, TableScan, TableSchema, TableView, Transaction,
};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};

use crate::disk::MemoryDisk;

const DATABASE: DatabaseId = DatabaseId(1);
const KEYS: i64 = 400;

#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    version: i64,
    key: i64,
    text: Option<String>,
    /// The columns that come and go.
    extras: Vec<Option<i64>>,
}

/// The tables, with their names and rows.
pub type Model = BTreeMap<TableId, (String, BTreeMap<RowId, Row>)>;

/// So small that a few dozen rows meet every path: bulk writes, several chunks, merges and worn segments.
pub fn small_options(background_checkpoints: bool) -> Options {
    Options {
        checkpoint_bytes: 8 << 10,
        tail_rows: 24,
        bulk_rows: 16,
        bulk_bytes: 4 << 10,
        segment_rows: 48,
        segment_bytes: 64 << 10,
        chunk_rows: 8,
        background_checkpoints,
    }
}

pub fn open(disk: &MemoryDisk) -> Result<Store> {
    Store::open_on(Arc::new(disk.clone()), small_options(false))
}

async fn scan(view: &TableView, filters: &[Expr]) -> Result<Vec<(RowId, Row)>, String> {
    static SESSION: std::sync::LazyLock<SessionState> = std::sync::LazyLock::new(|| {
        let one_thread = datafusion::prelude::SessionConfig::new().with_target_partitions(1);
        SessionStateBuilder::new().with_config(one_thread).build()
    });
    let columns =
        view.schema().stored_columns().into_iter().zip(0..).map(|(column, place)| (format!("c{place}"), column));
    let read = async {
        let plan = TableScan::new(view.clone(), columns.collect()).scan(&*SESSION, None, filters, None).await?;
        datafusion::physical_plan::collect(plan, SESSION.task_ctx()).await
    };
    let mut rows = Vec::new();
    for batch in read.await.map_err(|error| error.to_string())? {
        for row in 0..batch.num_rows() {
            let number = |column: usize| batch.column(column).as_primitive::<Int64Type>().iter().nth(row).unwrap();
            let text = batch.column(3).as_string_view().iter().nth(row).unwrap().map(str::to_owned);
            let extras = (4..batch.num_columns()).map(number).collect();
            let stored = Row { version: number(1).unwrap(), key: number(2).unwrap(), text, extras };
            rows.push((RowId(number(0).unwrap()), stored));
        }
    }
    Ok(rows)
}

/// Everything in a snapshot. On the way, it checks the order of rows, their count, and a lookup by key.
pub async fn contents(snapshot: &Snapshot) -> Result<Model, String> {
    let mut model = Model::new();
    for object in snapshot.relations(DATABASE) {
        let Object::Table(id) = object else { continue };
        let view = snapshot.table(*id).unwrap();
        let rows = scan(&view, &[]).await?;
        assert!(rows.is_sorted_by(|a, b| a.0 < b.0));
        assert_eq!(view.row_count(), rows.len() as u64);
        let low = rows.len() as i64 * 7 % KEYS;
        let in_range = |rows: &[(RowId, Row)]| {
            rows.iter().filter(|(_, row)| (low..low + 40).contains(&row.key)).cloned().collect::<Vec<_>>()
        };
        let found = scan(&view, &[col("c2").gt_eq(lit(low)), col("c2").lt(lit(low + 40))]).await?;
        assert_eq!(in_range(&found), in_range(&rows));
        model.insert(*id, (view.schema().name.to_string(), rows.into_iter().collect()));
    }
    Ok(model)
}

/// One transaction, and what it should see.
pub struct Work<'a> {
    pub transaction: Transaction,
    pub model: Model,
    random: &'a mut StdRng,
    /// The rows whose ROWMODID this transaction has already settled.
    written: BTreeSet<(TableId, RowId)>,
}

impl<'a> Work<'a> {
    pub fn begin(store: &Store, model: &Model, random: &'a mut StdRng) -> Self {
        Self {
            transaction: store.begin(Isolation::ReadCommitted),
            model: model.clone(),
            random,
            written: BTreeSet::new(),
        }
    }

    /// Does a random statement. One that breaks a key, and now and then another, is rolled back to a savepoint.
    pub async fn statement(&mut self) -> Result<()> {
        let (savepoint, before) = (self.transaction.savepoint()?, (self.model.clone(), self.written.clone()));
        self.transaction.start_statement(None);
        self.change().await?;
        let has_duplicates = self.model.iter().any(|(id, (_, rows))| {
            self.transaction.snapshot().table(*id).unwrap().schema().indexes.iter().any(Index::is_unique)
                && rows.values().map(|row| row.key).collect::<BTreeSet<_>>().len() < rows.len()
        });
        match self.transaction.finish_statement().await {
            Err(Error::NotUnique { .. }) => assert!(has_duplicates),
            finished => finished.map(|()| assert!(!has_duplicates))?,
        }
        if has_duplicates || self.random.random_ratio(1, 10) {
            self.transaction.rollback_to(&savepoint);
            (self.model, self.written) = before;
        }
        self.transaction.release(&savepoint)
    }

    async fn change(&mut self) -> Result<()> {
        let wants_table = self.model.len() < 3 && self.random.random_ratio(1, 10);
        let Some(id) = self.model.keys().copied().choose(self.random).filter(|_| !wants_table) else {
            let id = self.transaction.new_object_id();
            let mut schema = TableSchema::new(id, DATABASE, format!("t{}", id.0).as_str().into());
            schema.add_column("key".into(), ColumnType::BigInt);
            schema.add_column("text".into(), ColumnType::Text);
            assert!(self.model.insert(id, (schema.name.to_string(), BTreeMap::new())).is_none());
            return self.transaction.define_table(schema).await;
        };
        self.transaction.lock_table(id, LockWait::Wait).await?;
        let schema = TableSchema::clone(self.transaction.snapshot().table(id)?.schema());
        let count = if self.random.random_ratio(1, 4) {
            self.random.random_range(0..70)
        } else {
            self.random.random_range(1..4)
        };
        match self.random.random_range(0..100) {
            0..40 => self.write(&schema, None, count).await,
            40..70 => {
                let ids = self.lock_some(id, count).await?;
                self.write(&schema, Some(&ids), ids.len()).await
            }
            70..85 => {
                let ids = self.lock_some(id, count).await?;
                self.rows(id).retain(|row, _| !ids.contains(row));
                self.transaction.delete(id, &ids, false).map(drop)
            }
            85..98 => self.redefine(schema).await,
            98 => {
                self.rows(id).clear();
                self.transaction.truncate(id, LockWait::Wait).await
            }
            _ => {
                self.model.remove(&id);
                self.transaction.drop_table(id).await
            }
        }
    }

    fn rows(&mut self, table: TableId) -> &mut BTreeMap<RowId, Row> {
        &mut self.model.get_mut(&table).unwrap().1
    }

    async fn lock_some(&mut self, table: TableId, count: usize) -> Result<Vec<RowId>> {
        let ids = self.model[&table].1.keys().copied().choose_multiple(self.random, count);
        self.transaction.row_locker().lock(table, &ids, LockWait::NoWait).await?;
        Ok(ids)
    }

    /// Updates these rows, or inserts new ones.
    async fn write(&mut self, schema: &TableSchema, old: Option<&[RowId]>, count: usize) -> Result<()> {
        let keys: Vec<i64> = (0..count).map(|_| self.random.random_range(0..KEYS)).collect();
        let text = |key: &i64| (key % 5 != 0).then(|| format!("é{key}").repeat(self.random.random_range(1..9)));
        let texts: Vec<_> = keys.iter().map(text).collect();
        let values = [
            (schema.columns[0].id, Arc::new(Int64Array::from(keys.clone())) as ArrayRef),
            (schema.columns[1].id, Arc::new(StringViewArray::from(texts.clone()))),
        ];
        let ids = match old {
            Some(ids) => self.transaction.update(schema.id, ids, &values).await.map(|_| ids.to_vec())?,
            None => self.transaction.insert(schema.id, count, &values).await?.row_ids().collect(),
        };
        for ((id, key), text) in ids.into_iter().zip(keys).zip(texts) {
            let is_first_change = self.written.insert((schema.id, id));
            let row = match self.rows(schema.id).remove(&id) {
                Some(row) if old.is_some() => {
                    Row { version: row.version + i64::from(is_first_change), key, text, ..row }
                }
                Some(_) => panic!("{id:?} was given out twice"),
                None => Row { version: 0, key, text, extras: vec![None; schema.columns.len() - 2] },
            };
            self.rows(schema.id).insert(id, row);
        }
        Ok(())
    }

    async fn redefine(&mut self, mut schema: TableSchema) -> Result<()> {
        let id = schema.id;
        match self.random.random_range(0..5) {
            0 => {
                let fill = self.random.random::<bool>().then(|| self.random.random());
                schema.add_column("extra".into(), ColumnType::BigInt).fill =
                    fill.map(|value| Fill(Arc::new(Int64Array::from(vec![value]))));
                self.rows(id).values_mut().for_each(|row| row.extras.push(fill));
            }
            1 if schema.columns.len() > 2 => {
                schema.columns.remove(2);
                self.rows(id).values_mut().for_each(|row| _ = row.extras.remove(0));
            }
            2 => {
                schema.name = format!("{}r", schema.name).as_str().into();
                self.model.get_mut(&id).unwrap().0 = schema.name.to_string();
            }
            _ if schema.indexes.pop().is_some() => {}
            _ => {
                let kind = if self.random.random() { IndexKind::Unique } else { IndexKind::Plain };
                schema.indexes.push(Index {
                    id: self.transaction.new_object_id(),
                    name: format!("i{}", id.0).as_str().into(),
                    columns: vec![schema.columns[0].id],
                    kind,
                });
            }
        }
        self.transaction.define_table(schema).await
    }
}

async fn run(seed: u64) {
    let (mut random, mut disk, mut model) = (StdRng::seed_from_u64(seed), MemoryDisk::default(), Model::new());
    // With odd seeds, checkpoints also race with the work.
    let reopen = |disk: &MemoryDisk| Store::open_on(Arc::new(disk.clone()), small_options(seed % 2 == 1)).unwrap();
    let mut store = reopen(&disk);
    let mut old_reader = (store.snapshot(), model.clone());
    let mut highest_ids = BTreeMap::new();
    for round in 0..80 {
        let mut work = Work::begin(&store, &model, &mut random);
        for _ in 0..work.random.random_range(1..5) {
            work.statement().await.unwrap();
            if work.random.random_ratio(1, 8) {
                store.checkpoint().unwrap();
            }
        }
        assert_eq!(contents(&work.transaction.snapshot()).await.unwrap(), work.model, "seed {seed}, round {round}");
        let Work { transaction, model: changed, .. } = work;
        if random.random_ratio(1, 6) {
            drop(transaction);
        } else {
            transaction.commit().await.unwrap();
            for (table, (_, rows)) in &changed {
                let is_new = |id: &&RowId| model.get(table).is_none_or(|(_, old)| !old.contains_key(id));
                for id in rows.keys().filter(is_new) {
                    assert!(highest_ids.insert(*table, *id) < Some(*id), "seed {seed}: a ROWID was reused");
                }
            }
            model = changed;
        }
        if random.random_ratio(1, 8) {
            assert_eq!(contents(&old_reader.0).await.unwrap(), old_reader.1, "seed {seed}, round {round}");
            old_reader = (store.snapshot(), model.clone());
        }
        if random.random_ratio(1, 10) {
            disk = disk.after_untidy_power_cut(&mut random);
            store = reopen(&disk);
        }
        assert_eq!(contents(&store.snapshot()).await.unwrap(), model, "seed {seed}, round {round}");
    }
}

/// `FMGATE_SEEDS` asks for a longer run.
#[tokio::test]
async fn a_store_agrees_with_its_model() {
    for seed in 0..std::env::var("FMGATE_SEEDS").map_or(12, |seeds| seeds.parse().unwrap()) {
        run(seed).await;
    }
}
