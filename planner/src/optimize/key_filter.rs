//! The keys of a join's hash table, as a bitmap that scans on its other side test their rows against.
//!
//! The bitmap may let a row through that finds no match, and never holds one back that would.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{DataType, Int32Type, Int64Type};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{TryStreamExt, stream};
use tokio::sync::SetOnce;

/// More keys than this seldom rule out enough to pay for their memory.
const MOST_KEYS: usize = 1 << 22;
/// Keys that lie closer together than this get a bit each, and the test is exact.
const EXACT_RANGE: u64 = 1 << 26;
const BITS_PER_HASHED_KEY: usize = 32;

/// Set when the hash table's input has ended: to `None` if it had too many keys.
pub(super) type KeyFilter = Arc<SetOnce<Option<Bitmap>>>;

/// A key's bit is `((key - least) * factor) >> shift`. The last word is empty, and takes the keys that are out of range.
pub(super) struct Bitmap {
    words: Vec<u64>,
    least: i64,
    factor: u64,
    shift: u32,
}

impl fmt::Debug for Bitmap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} words", self.words.len())
    }
}

/// Integers as they are, and other values by their hashes.
fn keys_of(values: &ArrayRef) -> Result<ScalarBuffer<i64>> {
    Ok(match values.data_type() {
        DataType::Int64 => values.as_primitive::<Int64Type>().values().clone(),
        DataType::Int32 => values.as_primitive::<Int32Type>().values().iter().map(|key| i64::from(*key)).collect(),
        _ => {
            let mut hashes = vec![0; values.len()];
            create_hashes([values], &RandomState::default(), &mut hashes)?;
            hashes.into_iter().map(u64::cast_signed).collect()
        }
    })
}

impl Bitmap {
    fn of(keys: &[ScalarBuffer<i64>]) -> Self {
        let all = || keys.iter().flatten().copied();
        let (least, count) = (all().min().unwrap_or(0), keys.iter().map(|part| part.len()).sum::<usize>());
        let (bits, factor, shift) = match all().max().unwrap_or(0).abs_diff(least) {
            range if range < EXACT_RANGE => (range as usize + 1, 1, 0),
            _ => {
                let bits = (count * BITS_PER_HASHED_KEY).next_power_of_two();
                (bits, 0x9E37_79B9_7F4A_7C15, u64::BITS - bits.ilog2())
            }
        };
        let mut bitmap = Self { words: vec![0; bits.div_ceil(64) + 1], least, factor, shift };
        for key in all() {
            let bit = bitmap.bit(key);
            bitmap.words[bit / 64] |= 1 << (bit % 64);
        }
        bitmap
    }

    fn bit(&self, key: i64) -> usize {
        (key.wrapping_sub(self.least).cast_unsigned().wrapping_mul(self.factor) >> self.shift) as usize
    }

    pub fn test(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        let (keys, last) = (keys_of(values)?, self.words.len() - 1);
        let has = |key: &i64| {
            let bit = self.bit(*key);
            self.words[(bit / 64).min(last)] >> (bit % 64) & 1
        };
        let word = |keys: &[i64]| keys.iter().rev().fold(0, |word, key| word << 1 | has(key));
        Ok(BooleanBuffer::new(keys.chunks(64).map(word).collect::<Vec<u64>>().into(), 0, keys.len()))
    }
}

/// Hands on the one partition of a hash table's input, and fills a filter for each of its keys.
#[derive(Debug)]
pub(super) struct GatherKeysExec {
    pub input: Arc<dyn ExecutionPlan>,
    pub keys: Vec<(Arc<dyn PhysicalExpr>, KeyFilter)>,
}

impl DisplayAs for GatherKeysExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Gather Keys: {}", self.keys.iter().map(|(key, _)| key.to_string()).collect::<Vec<_>>().join(", "))
    }
}

impl ExecutionPlan for GatherKeysExec {
    fn name(&self) -> &'static str {
        "GatherKeysExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), keys: self.keys.clone() }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let gathered: Vec<_> = self.keys.iter().map(|key| (key.clone(), Vec::new())).collect();
        let start = (self.input.execute(partition, context)?, gathered, 0);
        let batches = stream::try_unfold(start, |(mut input, mut gathered, mut rows)| async move {
            let batch = input.try_next().await?;
            rows += batch.as_ref().map_or(0, |batch| batch.num_rows());
            match &batch {
                Some(batch) if rows <= MOST_KEYS => {
                    for ((key, _), keys) in &mut gathered {
                        keys.push(keys_of(&key.evaluate(batch)?.into_array(batch.num_rows())?)?);
                    }
                }
                _ => {
                    for ((_, filter), keys) in gathered.drain(..) {
                        // It is set only here, and a plan runs once.
                        let _ = filter.set((rows <= MOST_KEYS).then(|| Bitmap::of(&keys)));
                    }
                }
            }
            Ok(batch.map(|batch| (batch, (input, gathered, rows))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
