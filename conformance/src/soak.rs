//! Many connections that transfer, read, cancel and vanish, while an auditor checks that the money adds up.

use std::fmt::Write;
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::Result;
use crate::client::Client;
use crate::server::Server;

const ACCOUNTS: u64 = 20_000;
const SAMPLES: u32 = 10;
const HEAVY: &str = "SELECT COUNT(*) FROM account a JOIN account b ON a.id + b.id < 0";

/// Returns the server's memory and disk at ten points in time.
pub fn run(connections: u64, time: Duration) -> Result<String> {
    let server = Server::configured("log_level = 'error'")?;
    let mut auditor = server.connect()?;
    auditor.run(&format!(
        "CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL, changes INT NOT NULL, note VARCHAR);
         INSERT INTO account SELECT n, 0, 0, 'account ' + STRVAL(n) FROM generate_series(1, {ACCOUNTS}) n"
    ))?;
    let (start, server, mut report) = (Instant::now(), &server, "seconds  memory MB  disk MB\n".to_owned());
    let transfers = thread::scope(|scope| {
        let users: Vec<_> = (0..connections).map(|seed| scope.spawn(move || act(server, seed, start + time))).collect();
        for sample in 1..=SAMPLES {
            thread::sleep((start + time * sample / SAMPLES).saturating_duration_since(Instant::now()));
            audit(&mut auditor)?;
            let files = std::fs::read_dir(server.path("fmgate-data")?)?.flatten();
            let disk = files.filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum::<u64>() >> 20;
            writeln!(report, "{:7}  {:9}  {disk:7}", start.elapsed().as_secs(), server.megabytes().unwrap_or(0))?;
        }
        users.into_iter().map(|user| user.join().map_err(|_| "a user panicked")?).sum::<Result<i64>>()
    })?;
    audit(&mut auditor)?;
    // This waits for every row, so it also shows that no vanished client's lock is left.
    auditor.run("SET lock_timeout = '60s'; UPDATE account SET note = NULL")?;
    let changes = auditor.number("SELECT SUM(changes) FROM account")?;
    if changes != 2 * transfers || transfers == 0 || !server.log()?.is_empty() {
        return Err(format!("{transfers} transfers made {changes} changes. {}", server.log()?).into());
    }
    Ok(report + &format!("{transfers} acknowledged transfers, each made exactly once"))
}

fn audit(client: &mut Client) -> Result {
    let found = client.run("SELECT SUM(balance), COUNT(DISTINCT id), COUNT(*) FROM account")?.lines();
    if found == [format!("0|{ACCOUNTS}|{ACCOUNTS}")] {
        Ok(())
    } else {
        Err(format!("the audit found {found:?}").into())
    }
}

/// Returns how many transfers were acknowledged.
fn act(server: &Server, seed: u64, end: Instant) -> Result<i64> {
    let (mut random, mut client, mut transfers) = (StdRng::seed_from_u64(seed), server.connect()?, 0);
    while Instant::now() < end {
        // Small numbers are the likeliest, so that some rows are fought over.
        let [a, b] = [(); 2].map(|()| (ACCOUNTS as f64).powf(random.random()) as u64);
        let change = |id, amount| {
            format!("UPDATE account SET balance = balance + {amount}, changes = changes + 1 WHERE id = {id}")
        };
        let transfer = format!("BEGIN; {}; {}", change(a, 7), change(b, -7));
        match random.random_range(0..1000) {
            0..2 => {
                client.start(HEAVY)?;
                while client.is_silent_for(Duration::from_millis(50))? || client.receive()?.0 != b'E' {
                    client.cancel()?;
                }
                client.reply()??;
            }
            2..20 => {
                client.start([&transfer, "SELECT * FROM account", HEAVY][random.random_range(0..3)])?;
                client = server.connect()?;
            }
            20..30 => audit(&mut client)?,
            30..500 => drop(client.run(&format!("SELECT * FROM account WHERE id BETWEEN {a} AND {a} + 5"))?),
            _ => {
                if let Some(refusal) = client.simple(&transfer)?.err().filter(|refusal| refusal.state != "40P01") {
                    return Err(refusal.into());
                }
                transfers += i64::from(client.run("COMMIT")?.tag == "COMMIT");
            }
        }
        thread::sleep(Duration::from_millis(random.random_range(0..100)));
    }
    Ok(transfers)
}
