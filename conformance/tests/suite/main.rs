//! Everything that needs only the `fmgate` binary. Each test starts a server of its own.

mod accounts;
mod connections;
mod copy;
mod driver;
mod durability;
mod folders;
mod import;
mod large_writes;
mod lifecycle;
mod limits;
mod memory;
mod plans;
mod revocation;
mod shortcuts;
mod views;

use std::path::Path;

use fmgate_conformance::differential::{Options, Oracle};
use fmgate_conformance::script::Protocol;
use fmgate_conformance::server::Server;
use fmgate_conformance::{Result, files_in, forms, fuzz, isolation, protocol, script, short_name, soak};
use libtest_mimic::{Arguments, Trial};

type Test = (&'static str, fn() -> Result);

/// A module's tests, by their names.
#[macro_export]
macro_rules! tests {
    ($($test:ident),* $(,)?) => {
        pub const TESTS: &[$crate::Test] = &[$((concat!(module_path!(), "::", stringify!($test)), $test)),*];
    };
}

fn trial(name: String, test: impl FnOnce() -> Result + Send + 'static) -> Trial {
    Trial::test(name, || test().map_err(Into::into))
}

fn none_of(failures: Vec<String>) -> Result {
    if failures.is_empty() { Ok(()) } else { Err(failures.join("\n\n").into()) }
}

fn run_script(url: &str, path: &Path, protocol: Protocol) -> Result {
    let cases = script::run(url, path, protocol)?;
    assert!(!cases.is_empty());
    none_of(cases.into_iter().filter_map(|case| case.failure).collect())
}

fn run_generated(options: &Options) -> Result {
    let tally = options.run()?;
    none_of(tally.unexplained)?;
    let compared = tally.outcomes.get("the same rows").map_or(0, Vec::len);
    assert!(compared > options.cases.clone().count() / 3, "too few cases had rows: {:?}", tally.outcomes);
    Ok(())
}

fn main() -> Result {
    let mut trials = Vec::new();
    for path in [files_in("scripts/filemaker")?, files_in("scripts/postgres")?].concat() {
        for protocol in [Protocol::Simple, Protocol::Extended] {
            let (name, path) = (format!("{} ({protocol:?})", short_name(&path)), path.clone());
            trials.push(trial(name, move || run_script(&Server::fresh()?.url(), &path, protocol)));
        }
    }
    for path in files_in("isolation")? {
        trials.push(trial(short_name(&path), move || isolation::run(&Server::fresh()?.url(), &path).map(drop)));
    }
    for path in files_in("protocol")? {
        trials.push(trial(short_name(&path), move || protocol::check(&Server::fresh()?.url(), &path)));
    }
    trials.push(trial("forms".into(), || none_of(forms::run(&Server::fresh()?.url(), 150, 0)?)));
    for (name, oracle, is_filemaker, cases) in [
        ("generated/unoptimized/postgres", Oracle::Unoptimized, false, 400..460),
        ("generated/unoptimized/filemaker", Oracle::Unoptimized, true, 500..560),
        ("generated/metamorphic", Oracle::Rewritten, true, 0..100),
    ] {
        let options = Options { is_filemaker, ..Options::new(oracle, cases) };
        trials.push(trial(name.into(), move || run_generated(&options)));
    }
    for target in fuzz::TARGETS {
        trials.push(trial(format!("fuzz/{target}"), move || none_of(fuzz::run(target, 0, fuzz::Until::Few)?.1)));
    }
    trials.push(trial("soak".into(), || soak::run(20, std::time::Duration::from_secs(4)).map(drop)));
    let tests = [
        accounts::TESTS,
        import::encodings::TESTS,
        import::formats::TESTS,
        import::headers::TESTS,
        import::refresh::TESTS,
        import::related::TESTS,
        import::several_files::TESTS,
        import::types::TESTS,
        import::workbooks::TESTS,
        limits::TESTS,
        connections::TESTS,
        memory::TESTS,
        copy::TESTS,
        driver::TESTS,
        durability::TESTS,
        folders::TESTS,
        large_writes::TESTS,
        lifecycle::TESTS,
        plans::TESTS,
        revocation::TESTS,
        shortcuts::TESTS,
        views::TESTS,
    ]
    .concat();
    trials.extend(tests.into_iter().map(|(name, test)| trial(name.trim_start_matches("suite::").into(), test)));
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}
