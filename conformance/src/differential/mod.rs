//! Generated statements over generated tables, whose answers an [`Oracle`] must confirm.
//!
//! `tables` makes a dataset, `generate` a case, `servers` gets two sets of answers, and `judge` compares them. A case
//! that fails is made again with parts of it and of its tables cut (`choices`), for as long as it fails in the same way.

mod choices;
mod generate;
mod judge;
mod kinds;
mod servers;
mod tables;

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use self::choices::Cuts;
use self::generate::Case;
use self::judge::{Answers, Judge, Verdict};
use self::servers::Servers;
use self::tables::{Dataset, Setup};
use crate::Result;

/// Where the answers to compare with come from.
#[derive(Debug, Clone)]
pub enum Oracle {
    /// The same statements on the PostgreSQL at this URL.
    Postgres(String),
    /// The same statements after `SET fmgate.optimizer = off`.
    Unoptimized,
    /// Other statements that must have the same answer.
    Rewritten,
}

impl Oracle {
    fn postgres(&self) -> Option<&str> {
        if let Self::Postgres(url) = self { Some(url) } else { None }
    }
}

/// Which cases to run, and how.
#[derive(Debug, Clone)]
pub struct Options {
    /// What judges the answers.
    pub oracle: Oracle,
    /// The fmgate to test. Without one, the run starts its own.
    pub url: Option<String>,
    /// The numbers of the cases. If there is only one, it is printed with its tables and both answers.
    pub cases: std::ops::Range<u64>,
    /// Skips the cases of families whose name lacks this.
    pub only: String,
    /// Starts no case after this long.
    pub time_limit: Option<Duration>,
    /// Tables of 100,000 rows. A server of the run's own is restarted once they are filled.
    pub is_large: bool,
    /// The `filemaker` dialect, which PostgreSQL cannot judge.
    pub is_filemaker: bool,
    /// The budget of a server of the run's own. A statement may then fail for want of memory.
    pub memory_megabytes: Option<u64>,
    /// How many findings of each family to shrink.
    pub shrink: usize,
}

/// How the cases fared.
#[derive(Debug, Default)]
pub struct Tally {
    /// The numbers of the cases that ended in each way.
    pub outcomes: BTreeMap<String, Vec<u64>>,
    /// The differences that nothing explains, each as a script for psql.
    pub unexplained: Vec<String>,
}

/// Compares queries `first..first + count` over small tables with PostgreSQL's answers.
pub fn run(fmgate: &str, postgres: &str, first: u64, count: u64) -> Result<Tally> {
    Options {
        url: Some(fmgate.to_owned()),
        ..Options::new(Oracle::Postgres(postgres.to_owned()), first..first + count)
    }
    .run()
}

impl Options {
    /// Small tables, in the `postgres` dialect, on a server of the run's own.
    pub fn new(oracle: Oracle, cases: std::ops::Range<u64>) -> Self {
        Self {
            oracle,
            url: None,
            cases,
            only: String::new(),
            time_limit: None,
            is_large: false,
            is_filemaker: false,
            memory_megabytes: None,
            shrink: 2,
        }
    }

    /// Runs the cases. Each depends only on its number, the oracle, the dialect and the size of the tables.
    pub fn run(&self) -> Result<Tally> {
        let mut run = Run { options: self, servers: Servers::start(self)?, loaded: None, shrunk: BTreeMap::new() };
        let (mut tally, start) = (Tally::default(), Instant::now());
        for number in self.cases.clone().take_while(|_| self.time_limit.is_none_or(|limit| start.elapsed() < limit)) {
            let case = run.case(number, &Cuts::new());
            if case.family.contains(&self.only)
                && let Err(error) = run.check(&case, &mut tally)
            {
                let script = run.script(&case, &run.setup_for(&case, &Cuts::new()));
                tally.unexplained.push(format!("-- case {number} ended the run: {error}\n{script}"));
                break;
            }
        }
        Ok(tally)
    }
}

struct Run<'a> {
    options: &'a Options,
    servers: Servers<'a>,
    /// The dataset that the servers have whole.
    loaded: Option<u64>,
    /// How many findings each family has had shrunk.
    shrunk: BTreeMap<&'static str, usize>,
}

impl Run<'_> {
    fn dataset(&self, case: &Case) -> Dataset {
        Dataset::of_case(case.number, self.options)
    }

    fn is_rewritten(&self) -> bool {
        matches!(self.options.oracle, Oracle::Rewritten)
    }

    fn case(&self, number: u64, cuts: &Cuts) -> Case {
        generate::case(number, Dataset::of_case(number, self.options), self.is_rewritten(), cuts)
    }

    fn check(&mut self, case: &Case, tally: &mut Tally) -> Result {
        let dataset = self.dataset(case);
        if self.loaded.replace(dataset.number) != Some(dataset.number) {
            let setup = dataset.setup(&Cuts::new(), &|name| name != "gen_unindexed" || self.is_rewritten());
            self.servers.load(&dataset, &setup)?;
        }
        let (verdict, answers) = self.try_case(case)?;
        let outcome = match &verdict {
            Verdict::Explained(why) => {
                if self.options.cases.end - self.options.cases.start == 1 {
                    println!("{}", self.report(case, &self.setup_for(case, &Cuts::new()), why, &answers));
                }
                why.clone()
            }
            Verdict::Finding(what) => {
                let shrunk = self.shrunk.entry(case.family).or_default();
                *shrunk += 1;
                let (case, setup, answers) = match *shrunk <= self.options.shrink {
                    true => self.shrink(case, &verdict, answers)?,
                    false => (case.clone(), self.setup_for(case, &Cuts::new()), answers),
                };
                tally.unexplained.push(self.report(&case, &setup, what, &answers));
                format!("unexplained, in {}: {what}", case.family)
            }
        };
        tally.outcomes.entry(outcome).or_default().push(case.number);
        Ok(())
    }

    fn try_case(&mut self, case: &Case) -> Result<(Verdict, (Answers, Answers))> {
        let judge = Judge {
            may_overflow: self.dataset(case).may_overflow(),
            has_small_budget: self.options.memory_megabytes.is_some(),
            trusts_reference: self.options.oracle.postgres().is_some(),
        };
        let (ours, theirs) = self.servers.ask(case)?;
        Ok((judge.verdict(case, &ours, &theirs), (ours, theirs)))
    }

    /// The tables that the case names.
    fn setup_for(&self, case: &Case, cuts: &Cuts) -> Setup {
        self.dataset(case).setup(cuts, &|name| !name.starts_with("gen_") || case.mentions(name))
    }

    /// Cuts the statements, and then the tables if they are small, wherever the verdict stays the same.
    fn shrink(
        &mut self,
        case: &Case,
        verdict: &Verdict,
        mut answers: (Answers, Answers),
    ) -> Result<(Case, Setup, (Answers, Answers))> {
        let (mut case, mut cuts, mut tried) = (case.clone(), Cuts::new(), HashSet::new());
        while let Some((part, form)) = case.possible_cuts.iter().copied().find(|cut| tried.insert(*cut)) {
            let mut more_cuts = cuts.clone();
            more_cuts.insert(part, form);
            let smaller = self.case(case.number, &more_cuts);
            if smaller.length() < case.length()
                && let (new_verdict, new_answers) = self.try_case(&smaller)?
                && new_verdict == *verdict
            {
                (case, cuts, answers) = (smaller, more_cuts, new_answers);
            }
        }
        let (dataset, mut cuts) = (self.dataset(&case), Cuts::new());
        let mut setup = self.setup_for(&case, &cuts);
        if dataset.is_large {
            return Ok((case, setup, answers));
        }
        self.loaded = None;
        let narrow = |cuts: &Cuts| dataset.setup(cuts, &|name| case.mentions(name));
        let length = |setup: &Setup| setup.statements.iter().chain(&setup.scattering).map(String::len).sum::<usize>();
        // No cut, then all at once, then each. The scattering comes last in each table, and makes every try slow.
        let all = narrow(&cuts).possible_cuts;
        for more in [&[], &all[..]].into_iter().chain(all.rchunks(1)) {
            let more_cuts: Cuts = cuts.clone().into_iter().chain(more.iter().copied()).collect();
            let smaller = narrow(&more_cuts);
            if length(&smaller) < length(&setup) {
                self.servers.load(&dataset, &smaller)?;
                let (new_verdict, new_answers) = self.try_case(&case)?;
                if new_verdict == *verdict {
                    (setup, cuts, answers) = (smaller, more_cuts, new_answers);
                }
            }
        }
        Ok((case, setup, answers))
    }

    fn script(&self, case: &Case, setup: &Setup) -> String {
        let lines = |statements: &[String]| statements.iter().map(|sql| format!("{sql};\n")).collect::<String>();
        let block = |statements: &[String]| match statements {
            [_] => lines(statements),
            _ => format!("BEGIN;\n{}ROLLBACK;\n", lines(statements)),
        };
        let reference = match (&self.options.oracle, &case.rewritten) {
            (Oracle::Unoptimized, _) => format!("SET fmgate.optimizer = off;\n{}", block(&case.statements)),
            (_, rewritten) => rewritten.as_deref().map(block).unwrap_or_default(),
        };
        let (settings, tables) = (self.dataset(case).settings(), lines(&setup.statements) + &lines(&setup.scattering));
        format!("{settings};\n{tables}{}{reference}", block(&case.statements))
    }

    fn report(&self, case: &Case, setup: &Setup, outcome: &str, (ours, theirs): &(Answers, Answers)) -> String {
        let [ours, theirs] = judge::describe(case, ours, theirs).map(|line| line.replace('\n', " "));
        let (number, family, script) = (case.number, case.family, self.script(case, setup));
        format!("-- case {number}, {family}: {outcome}\n{script}-- fmgate:    {ours:.600}\n-- reference: {theirs:.600}")
    }
}
