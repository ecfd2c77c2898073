//! Aggregates. One definition serves GROUP BY and windows, so the two cannot disagree.
//!
//! Counts, plain extremes and sums that cannot overflow are DataFusion's in a GROUP BY. The rest are here.

mod distinct;
mod fold;
pub(crate) mod gather;
mod statistics;
mod sums;

use std::sync::Arc;

use datafusion::functions_aggregate::bool_and_or::{bool_and_udaf, bool_or_udaf};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::AggregateUDF;

pub(crate) use self::distinct::replace_distinct_counts;
pub(crate) use self::fold::Fold;
pub(crate) use self::statistics::Statistic;
pub(crate) use self::sums::{Count, ExactSum, FloatSum, IntervalSum, SUM_OF_ELEMENTS};
use crate::types::{MAX_PRECISION, Type};

/// A sum has this many more digits than its values: enough for ten billion rows.
pub(crate) const SUM_DIGITS: u8 = 10;

/// What is computed from a set of rows. All of them pass over NULLs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Aggregate {
    Count,
    Sum {
        of: Type,
        returns: Type,
    },
    Statistic(Statistic),
    Least,
    Greatest,
    /// `bool_and`.
    All,
    Any,
}

impl Aggregate {
    /// Whether DataFusion's function can count each value once. The extremes need not.
    pub fn takes_distinct(self) -> bool {
        match self {
            Self::Count | Self::Sum { of: Type::Int8, .. } => true,
            Self::Sum { of: Type::Decimal(exact), .. } => exact.precision + SUM_DIGITS <= MAX_PRECISION,
            _ => false,
        }
    }

    /// The function for a GROUP BY.
    pub fn for_groups(self) -> Arc<AggregateUDF> {
        match self {
            Self::Count => count_udaf(),
            Self::Least => min_udaf(),
            Self::Greatest => max_udaf(),
            Self::All => bool_and_udaf(),
            Self::Any => bool_or_udaf(),
            Self::Statistic(statistic) => fold::for_groups(statistic.name(), statistic),
            Self::Sum { of: Type::Interval, .. } => fold::for_groups("interval_sum", IntervalSum),
            Self::Sum { returns, .. } if returns.is_float() => crate::functions::sum::of_doubles(returns),
            // DataFusion's sums wrap round.
            Self::Sum { of: Type::Decimal(exact), returns } if exact.precision + SUM_DIGITS > MAX_PRECISION => {
                fold::for_groups("wide_sum", ExactSum { scale: exact.scale, returns })
            }
            Self::Sum { .. } => sum_udaf(),
        }
    }
}
