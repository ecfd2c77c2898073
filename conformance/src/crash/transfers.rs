//! Concurrent transfers.
//!
//! Each transfer moves money between two accounts and writes a ledger row, in one transaction. After every kill, each
//! acknowledged transfer must be in the ledger, and each balance must be exactly what the ledger says.

use std::collections::HashSet;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::Result;
use crate::client::Client;

const ACCOUNTS: usize = 50;

/// Creates the accounts, all with a balance of 0, and the ledger.
pub fn set_up(client: &mut Client) -> Result {
    client.run(&format!(
        "CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL);
         CREATE TABLE ledger (id INT PRIMARY KEY, payer INT REFERENCES account, payee INT REFERENCES account, amount INT);
         INSERT INTO account SELECT n, 0 FROM generate_series(0, {}) n",
        ACCOUNTS - 1
    ))?;
    Ok(())
}

/// Transfers under these ledger ids until they or the connection end. Returns the acknowledged ones.
pub fn transfer(mut client: Client, ids: std::ops::Range<u64>) -> Result<Vec<u64>> {
    let (mut random, mut acknowledged) = (StdRng::seed_from_u64(ids.start), Vec::new());
    for id in ids {
        let (payer, payee, amount) =
            (random.random_range(0..ACCOUNTS), random.random_range(0..ACCOUNTS), random.random_range(1..1000));
        let steps = [
            "BEGIN".to_owned(),
            format!("UPDATE account SET balance = balance - {amount} WHERE id = {payer}"),
            format!("UPDATE account SET balance = balance + {amount} WHERE id = {payee}"),
            format!("INSERT INTO ledger VALUES ({id}, {payer}, {payee}, {amount})"),
            "COMMIT".to_owned(),
        ];
        for step in steps {
            match client.simple(&step) {
                Ok(Ok(answer)) => acknowledged.extend((answer.tag == "COMMIT").then_some(id)),
                // After a deadlock the rest is ignored, and COMMIT answers ROLLBACK.
                Ok(Err(refusal)) if ["40P01", "25P02"].contains(&refusal.state.as_str()) => {}
                Ok(Err(refusal)) => return Err(format!("{step}: {refusal}").into()),
                Err(_) => return Ok(acknowledged),
            }
        }
    }
    Ok(acknowledged)
}

/// Checks that the ledger has these transfers, and that the balances agree with the ledger.
pub fn audit(client: &mut Client, acknowledged: &[u64]) -> Result {
    let numbers = |line: &String| line.split('|').map(str::parse).collect::<std::result::Result<Vec<i64>, _>>();
    client.run("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    let (mut balances, mut ids) = (vec![0; ACCOUNTS], HashSet::new());
    for line in client.run("SELECT id, payer, payee, amount FROM ledger")?.lines() {
        let [id, payer, payee, amount] = numbers(&line)?[..] else { return Err("a malformed ledger row".into()) };
        balances[payer as usize] -= amount;
        balances[payee as usize] += amount;
        if !ids.insert(id as u64) {
            return Err(format!("transfer {id} is there twice").into());
        }
    }
    let stored = client.run("SELECT balance FROM account ORDER BY id")?.lines();
    client.run("COMMIT")?;
    if let Some(lost) = acknowledged.iter().find(|id| !ids.contains(id)) {
        return Err(format!("the acknowledged transfer {lost} is lost").into());
    } else if stored != balances.iter().map(i64::to_string).collect::<Vec<_>>() {
        return Err(
            format!("half a transaction: the balances are {stored:?}, and the ledger gives {balances:?}").into()
        );
    }
    Ok(())
}
