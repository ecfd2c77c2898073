//! The same work again and again, with a failure at each step of the disk in turn.

use std::ops::Range;

use fmgate_storage::{Error, Result, Store};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::disk::MemoryDisk;
use crate::model::{Model, Work, contents, open};

const ROUNDS: u64 = 14;

async fn transact(store: &Store, model: &Model, round: u64) -> (Model, Result<()>) {
    let mut random = StdRng::seed_from_u64(round);
    let mut work = Work::begin(store, model, &mut random);
    for _ in 0..3 {
        if let Err(error) = work.statement().await {
            return (work.model, Err(error));
        }
    }
    (work.model, work.transaction.commit().await)
}

/// Works on while these steps fail. Returns the disk, and each state that a restart may find.
async fn work_through(failing: Range<usize>) -> (MemoryDisk, Vec<Model>) {
    let disk = MemoryDisk::default();
    disk.fail(failing);
    let mut allowed = vec![Model::new()];
    let Ok(store) = open(&disk).or_else(|_| open(&disk)) else { return (disk, allowed) };
    for round in 0..ROUNDS {
        match transact(&store, &allowed[0], round).await {
            (changed, Ok(())) if changed != allowed[0] => allowed = vec![changed],
            (changed, Err(Error::CommitInDoubt(_))) => allowed.push(changed),
            (_, Ok(()) | Err(Error::Io { .. })) => {}
            (_, Err(other)) => panic!("{other}"),
        }
        if round % 4 == 2 {
            assert!(matches!(store.checkpoint(), Ok(()) | Err(Error::Io { .. })));
        }
    }
    assert_eq!(contents(&store.snapshot()).await.unwrap(), allowed[0]);
    (disk, allowed)
}

async fn check_restart(disk: &MemoryDisk, allowed: &[Model], step: usize) {
    let store = open(disk).unwrap_or_else(|error| panic!("step {step}: {error}"));
    let found = contents(&store.snapshot()).await.unwrap();
    assert!(allowed.contains(&found), "step {step}: {found:?}");
    // What a restart has shown once must stay, and the store must still take work.
    assert_eq!(contents(&open(&disk.after_power_cut()).unwrap().snapshot()).await.unwrap(), found, "step {step}");
    transact(&store, &found, 99).await.1.unwrap();
}

async fn fail_each_step(steps_that_fail: usize) {
    let (steps, mut random) = (work_through(0..0).await.0.steps(), StdRng::seed_from_u64(0));
    assert!(steps > 100);
    for step in 0..steps {
        let (disk, allowed) = work_through(step..step + steps_that_fail).await;
        check_restart(&disk.after_power_cut(), &allowed, step).await;
        check_restart(&disk.after_untidy_power_cut(&mut random), &allowed, step).await;
        disk.fail(0..0);
        check_restart(&disk, &allowed, step).await;
    }
}

#[tokio::test]
async fn a_disk_that_dies_at_any_step_loses_nothing_acknowledged() {
    fail_each_step(1_000_000).await;
}

#[tokio::test]
async fn one_failure_at_any_step_costs_only_its_own_commit() {
    fail_each_step(1).await;
}

#[tokio::test]
async fn so_does_a_failure_whose_repair_fails_too() {
    fail_each_step(3).await;
}

#[tokio::test]
async fn a_changed_byte_is_reported_or_harmless() {
    let (disk, _) = work_through(0..0).await;
    let store = open(&disk).unwrap();
    let mut states = vec![contents(&store.snapshot()).await.unwrap()];
    for round in 50..53 {
        let (changed, outcome) = transact(&store, &states[0], round).await;
        outcome.unwrap();
        states.insert(0, changed);
    }
    let (files, mut reported) = (disk.files(), 0);
    let (last_log, frames) = files.iter().rfind(|(name, _)| name.starts_with("log")).unwrap();
    let start = frames.windows(4).rposition(|magic| magic == b"FMGL").unwrap();
    let last_commit = start..start + 20 + usize::from_le_bytes(*frames[start + 4..].first_chunk().unwrap());
    for (name, bytes) in &files {
        for place in (0..bytes.len()).step_by(97) {
            let mut damaged = files.clone();
            damaged.get_mut(name).unwrap()[place] ^= 0x10;
            let found = match open(&MemoryDisk::holding(damaged)) {
                Ok(store) => contents(&store.snapshot()).await,
                Err(error) => Err(error.to_string()),
            };
            // Damage to the very last commit cannot be told from a torn write.
            let is_torn_tail = name == last_log && last_commit.contains(&place);
            match found {
                Ok(found) => assert_eq!(found, states[usize::from(is_torn_tail)], "{name} at {place}"),
                Err(message) => reported += usize::from(message.contains(name) || panic!("{name}: {message}")),
            }
        }
        let mut incomplete = files.clone();
        incomplete.remove(name);
        assert!(open(&MemoryDisk::holding(incomplete)).unwrap_err().to_string().contains(name));
    }
    assert!(reported > 50);
}
