//! Random choices that can be made again with some parts left out, which is how a case is shrunk.
//!
//! Each part of a case, such as an operand or a clause, draws from a stream of its own, so the others stay as they are
//! when it is cut. A shrunk case comes from the generator like any other, and so still has one right answer.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// For each part that is cut, which of its simpler forms it takes.
pub(super) type Cuts = HashMap<u64, usize>;

pub(super) struct Choices {
    random: StdRng,
    part: u64,
    cuts: Cuts,
    /// The cuts that could still be made, the outermost first.
    pub possible_cuts: Vec<(u64, usize)>,
}

impl Choices {
    pub fn new(seed: u64, cuts: &Cuts) -> Self {
        Self { random: StdRng::seed_from_u64(seed), part: seed, cuts: cuts.clone(), possible_cuts: Vec::new() }
    }
}

/// Whatever is made from [`Choices`].
pub(super) trait Choose: Sized {
    fn choices(&mut self) -> &mut Choices;

    fn below(&mut self, limit: usize) -> usize {
        (self.choices().random.random::<u64>() % limit as u64) as usize
    }

    fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    /// The same item is picked when others are cut from the end of the list.
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        let salt: u64 = self.choices().random.random();
        let rank = |place: &usize| BuildHasherDefault::<DefaultHasher>::default().hash_one((salt, *place as u64));
        items[(0..items.len()).max_by_key(rank).unwrap_or(0)].clone()
    }

    fn part<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let choices = self.choices();
        let part = choices.random.random();
        let outer_random = std::mem::replace(&mut choices.random, StdRng::seed_from_u64(part));
        let outer_part = std::mem::replace(&mut choices.part, part);
        let made = make(self);
        (self.choices().random, self.choices().part) = (outer_random, outer_part);
        made
    }

    /// Says that the current part has this many simpler forms. Returns the one that it is to take, if any.
    fn simpler_form(&mut self, forms: usize) -> Option<usize> {
        let Choices { part, cuts, possible_cuts, .. } = self.choices();
        let cut = cuts.get(part).copied();
        possible_cuts.extend((0..cut.unwrap_or(forms)).map(|form| (*part, form)));
        cut
    }

    /// A part that is there so many times in a hundred, unless it is cut.
    fn maybe<T>(&mut self, percent: usize, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.part(|this| (this.chance(percent) && this.simpler_form(1).is_none()).then(|| make(this)))
    }
}

impl Choose for Choices {
    fn choices(&mut self) -> &mut Choices {
        self
    }
}
