//! Coverage-guided fuzzing of everything that fmgate parses itself. `conformance/fuzz/run` builds and starts it.
//!
//! libFuzzer changes inputs, and keeps those that reach new edges of fmgate's code. The server runs in this process,
//! so the edges behind a socket count too. Without `FUZZ_TARGET`, the program lists its targets.

#![no_main]

mod blind;
mod copy;
mod findings;
mod functions;
mod import;
mod memory;
mod mutate;
mod protocol;
mod server;
mod sql;
mod storage;
mod target;
mod values;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::fs;

use fmgate_conformance::Result;
use libfuzzer_sys::{Corpus, fuzz_target};

use crate::findings::Findings;
use crate::target::{EXTREMES, LETTERS, Target, work_folder};

type MakeTarget = fn() -> Result<Target>;

/// Each with the inputs of a short run, which take a few seconds in a debug build.
const TARGETS: [(&str, usize, MakeTarget); 19] = [
    ("syntax", 2000, sql::syntax),
    ("binder", 300, sql::binder),
    ("values", 5000, values::text),
    ("parameters", 200, values::binary),
    ("regexp", 200, functions::regular_expressions),
    ("templates", 200, functions::templates),
    ("login", 300, protocol::login),
    ("messages", 40, protocol::messages),
    ("copy", 50, copy::target),
    ("delimited", 100, || import::reader(&["tab", "csv", "mer"])),
    ("xml", 100, || import::reader(&["xml"])),
    ("xlsx", 150, || import::reader(&["xlsx"])),
    ("html", 80, || import::reader(&["htm"])),
    ("dbf", 100, || import::reader(&["dbf"])),
    ("import", 10, import::loader),
    ("log", 80, storage::log),
    ("manifest", 80, storage::manifest),
    ("segment", 80, storage::segment),
    ("damage", 80, storage::damage),
];

struct Run {
    target: Target,
    findings: Findings,
    /// In a blind run, the only inputs that are kept and changed.
    blind_seeds: Option<HashSet<Vec<u8>>>,
}

thread_local!(static RUN: RefCell<Option<Run>> = const { RefCell::new(None) });

fn start(name: &str) -> Result<Run> {
    let (_, inputs, make) = TARGETS.iter().find(|(known, ..)| *known == name).ok_or("there is no such target")?;
    let (findings, target, mode) =
        (Findings::new(work_folder().join("findings"))?, make()?, std::env::var("FUZZ_MODE")?);
    // A short run must have inputs left to change.
    let step = if mode == "short" { target.seeds.len().div_ceil(inputs / 3) } else { 1 };
    fs::create_dir(work_folder().join("seeds"))?;
    for (number, seed) in target.seeds.iter().enumerate().step_by(step) {
        fs::write(work_folder().join(format!("seeds/{number}")), seed)?;
    }
    let line =
        |word: &Vec<u8>| format!("\"{}\"\n", word.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>());
    let dictionary: String = mutate::DICTIONARY.get_or_init(|| words(&target)).iter().map(line).collect();
    fs::write(work_folder().join("dictionary"), dictionary)?;
    let blind_seeds = (mode == "blind").then(|| target.seeds.iter().cloned().collect());
    Ok(Run { target, findings, blind_seeds })
}

/// The target's own words, and those of its seeds.
fn words(target: &Target) -> Vec<Vec<u8>> {
    let of_seeds = target.seeds.iter().flat_map(|seed| seed.split(|byte| !byte.is_ascii_alphabetic() && *byte != b'_'));
    let own = [target.words, EXTREMES, LETTERS].into_iter().flat_map(|words| words.split(|byte| *byte == b' '));
    let words: BTreeSet<_> = of_seeds.filter(|word| word.len() > 2).chain(own).collect();
    words.into_iter().filter(|word| (1..60).contains(&word.len())).map(Vec::from).collect()
}

fn initialize() {
    let Ok(name) = std::env::var("FUZZ_TARGET") else {
        TARGETS.iter().for_each(|(name, inputs, _)| println!("{name} {inputs}"));
        std::process::exit(0);
    };
    match start(&name) {
        Ok(run) => RUN.set(Some(run)),
        Err(error) => {
            eprintln!("{name} could not start: {error}");
            std::process::exit(2);
        }
    }
}

fn try_input(run: &mut Run, input: &[u8]) -> Corpus {
    let has_passed = run.findings.judge(input, || (run.target.check)(input));
    let may_keep = run.blind_seeds.as_ref().is_none_or(|seeds| {
        blind::count_edges();
        seeds.contains(input)
    });
    if has_passed && may_keep { Corpus::Keep } else { Corpus::Reject }
}

fuzz_target!(init: initialize(), |input: &[u8]| -> Corpus {
    RUN.with_borrow_mut(|run| run.as_mut().map_or(Corpus::Reject, |run| try_input(run, input)))
});
