//! Variances, covariances and the correlation, in doubles.
//!
//! They come from the means and the squared distances from them (Chan, Golub and LeVeque), because sums of plain
//! squares lose the variance of large values that lie close together.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::Float64Type;

use super::fold::{Fold, Words};
use crate::error::Result;
use crate::functions::{Args, Input, Output};
use crate::types::Type;
use crate::values::out_of_range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Statistic {
    VarPop,
    VarSamp,
    StddevPop,
    StddevSamp,
    CovarPop,
    CovarSamp,
    Corr,
}

const NAMES: [(&str, Statistic); 9] = [
    ("var_pop", Statistic::VarPop),
    ("var_samp", Statistic::VarSamp),
    ("stddev_pop", Statistic::StddevPop),
    ("stddev_samp", Statistic::StddevSamp),
    ("covar_pop", Statistic::CovarPop),
    ("covar_samp", Statistic::CovarSamp),
    ("corr", Statistic::Corr),
    ("variance", Statistic::VarSamp),
    ("stddev", Statistic::StddevSamp),
];

impl Statistic {
    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(known, _)| *known == name).map(|(_, statistic)| *statistic)
    }

    pub(super) fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    fn of(self, moments: Moments) -> Result<Option<f64>> {
        let Moments { count, squares: [xx, yy], products, is_special, .. } = moments;
        let degrees = count - f64::from(matches!(self, Self::VarSamp | Self::StddevSamp | Self::CovarSamp));
        if degrees < 1.0 || self == Self::Corr && (xx == 0.0 || yy == 0.0) {
            return Ok(None);
        } else if !is_special && ![xx, yy, products].iter().all(|sum| sum.is_finite()) {
            return Err(out_of_range(Type::Float8));
        }
        Ok(Some(match self {
            Self::StddevPop | Self::StddevSamp => (products / degrees).sqrt(),
            Self::Corr if (xx * yy).is_normal() => products / (xx * yy).sqrt(),
            Self::Corr => products / (xx.sqrt() * yy.sqrt()),
            _ => products / degrees,
        }))
    }
}

/// Of pairs of values. A statistic of one value pairs it with itself.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moments {
    count: f64,
    means: [f64; 2],
    squares: [f64; 2],
    products: f64,
    /// Whether a value was NaN or infinite. A sum that is not finite has otherwise overflowed.
    is_special: bool,
}

impl Fold for Statistic {
    type State = Moments;

    fn returns(self) -> Type {
        Type::Float8
    }

    fn reader(self, arguments: &[ArrayRef]) -> Result<impl Fn(usize) -> Moments> {
        let [xs, ys] = [0, arguments.len() - 1].map(|place| arguments[place].as_primitive::<Float64Type>());
        Ok(move |row| {
            let Some(means) = f64::read(xs, row).zip(f64::read(ys, row)).map(<[f64; 2]>::from) else {
                return Moments::default();
            };
            let squares = means.map(|value| if value.is_finite() { 0.0 } else { f64::NAN });
            let products = squares[0] + squares[1];
            Moments { count: 1.0, means, squares, products, is_special: products.is_nan() }
        })
    }

    fn merge(a: Moments, b: Moments) -> Moments {
        if a.count == 0.0 || b.count == 0.0 {
            return if a.count == 0.0 { b } else { a };
        }
        let (count, gaps) = (a.count + b.count, [0, 1].map(|side| b.means[side] - a.means[side]));
        let share = b.count / count;
        let weight = a.count * share;
        Moments {
            count,
            means: [0, 1].map(|side| a.means[side] + gaps[side] * share),
            squares: [0, 1].map(|side| a.squares[side] + b.squares[side] + gaps[side] * gaps[side] * weight),
            products: a.products + b.products + gaps[0] * gaps[1] * weight,
            is_special: a.is_special || b.is_special,
        }
    }

    fn finish(self, states: impl Iterator<Item = Moments>) -> Result<ArrayRef> {
        f64::collect(states.map(|moments| self.of(moments)), &Args::for_constant(Type::Float8))
    }
}

impl From<Moments> for Words {
    fn from(Moments { count, means: [x, y], squares: [xx, yy], products, is_special }: Moments) -> Self {
        [count, x, y, xx, yy, products, is_special.into()].map(f64::to_bits)
    }
}

impl From<Words> for Moments {
    fn from(words: Words) -> Self {
        let [count, x, y, xx, yy, products, is_special] = words.map(f64::from_bits);
        Self { count, means: [x, y], squares: [xx, yy], products, is_special: is_special != 0.0 }
    }
}
