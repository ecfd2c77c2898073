//! A real disk that is filled to its last byte, and freed by SQL.
//!
//! Each round fills it, with rows or with another program's file, and may write a checkpoint or restart the server. It
//! then frees it in one of several ways. The room must come back, and every acknowledged row must stay.

use std::fs::{self, File, OpenOptions};
use std::io::{ErrorKind, Write};
use std::path::Path;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rustix::process::Signal;

use crate::Result;
use crate::client::Client;
use crate::server::{Server, command};

const ROW_BYTES: u64 = 1000;
/// It will not fill a disk that may hold something else.
const LARGEST_DISK_BYTES: u64 = 4 << 30;

/// Each way to free the disk, and the rows that it takes: those whose id this divides.
const WAYS: [(&[&str], u64); 6] = [
    (&["DROP TABLE filling"], 1),
    (&["TRUNCATE filling"], 1),
    (&["DROP DATABASE other"], 1),
    (&["DELETE FROM filling", "VACUUM"], 1),
    (&["DELETE FROM filling WHERE MOD(id, 2) = 0", "VACUUM"], 2),
    (&["DELETE FROM filling WHERE MOD(id, 3) = 0", "VACUUM"], 3),
];

/// A table whose ids go from 1 to `rows`.
struct Table {
    name: &'static str,
    rows: u64,
}

impl Table {
    fn create(client: &mut Client, name: &'static str) -> Result<Self> {
        client.run(&format!("CREATE TABLE {name} (id INT PRIMARY KEY, pad VARCHAR)"))?;
        Ok(Self { name, rows: 0 })
    }

    /// False if the disk is full.
    fn add(&mut self, client: &mut Client, rows: u64) -> Result<bool> {
        let ids = format!("generate_series({}, {}) n", self.rows + 1, self.rows + rows);
        match client.simple(&format!("INSERT INTO {} SELECT n, SPACE({ROW_BYTES}) || n FROM {ids}", self.name))? {
            Ok(_) => self.rows += rows,
            Err(refusal) if refusal.state == "53100" => return Ok(false),
            Err(refusal) => return Err(refusal.into()),
        }
        Ok(true)
    }

    fn audit(&self, client: &mut Client, is_kept: impl Fn(&u64) -> bool) -> Result {
        let (count, sum) = (1..=self.rows).filter(is_kept).fold((0, 0), |(count, sum), id| (count + 1, sum + id));
        let sums = format!("COUNT(*), COALESCE(SUM(id), 0), COUNT(*) FILTER (WHERE pad = SPACE({ROW_BYTES}) || id)");
        let found = client.run(&format!("SELECT {sums} FROM {}", self.name))?.lines();
        ensure(found == [format!("{count}|{sum}|{count}")], format!("{} has {found:?}, not {count} rows", self.name))
    }
}

fn ensure(holds: bool, otherwise: impl Into<String>) -> Result {
    if holds { Ok(()) } else { Err(otherwise.into().into()) }
}

/// All bytes, and the free ones.
fn space(disk: &Path) -> Result<(u64, u64)> {
    let found = rustix::fs::statvfs(disk)?;
    Ok((found.f_blocks * found.f_frsize, found.f_bavail * found.f_frsize))
}

fn take_the_rest(disk: &Path) -> Result {
    let mut file = OpenOptions::new().append(true).create(true).open(disk.join("another program's file"))?;
    for block in [vec![1; 1 << 20], vec![1; 512]] {
        let full = std::iter::repeat_with(|| file.write_all(&block)).find_map(std::result::Result::err);
        ensure(full.as_ref().is_some_and(|error| error.kind() == ErrorKind::StorageFull), format!("{full:?}"))?;
    }
    Ok(())
}

fn connect(server: &Server, database: &str) -> Result<Client> {
    Client::connect(&format!("{}/{database}", server.url().trim_end_matches("/fmgate")))
}

/// The config file and the log are on the same disk, as they may be in earnest.
fn start(disk: &Path) -> Result<Server> {
    Server::start(
        command()?.arg("serve").arg("--config").arg(disk.join("config.toml")).stderr(File::create(disk.join("log"))?),
    )
}

fn round(disk: &Path, kept: &mut Table, (statements, divisor): (&[&str], u64), random: &mut StdRng) -> Result {
    let (mut server, total) = (start(disk)?, space(disk)?.0);
    let database = if statements[0].contains("DATABASE") { "other" } else { "fmgate" };
    if database == "other" {
        server.connect()?.run("CREATE DATABASE other")?;
    }
    let mut client = connect(&server, database)?;
    let mut filling = Table::create(&mut client, "filling")?;
    let most_rows = if random.random() { u64::MAX } else { total / 3 / ROW_BYTES };
    for rows in [total / ROW_BYTES / random.random_range(5..40), 200, 10, 1] {
        while filling.rows + rows <= most_rows && filling.add(&mut client, rows)? {}
    }
    client = server.connect()?;
    if random.random() {
        client.run("CHECKPOINT")?;
    }
    // Rows that are only in the log must come through it all too.
    kept.add(&mut client, 20)?;
    take_the_rest(disk)?;
    if random.random() {
        client.run("CHECKPOINT")?;
    }
    if random.random() {
        server.stop(if random.random() { Signal::KILL } else { Signal::TERM })?;
        take_the_rest(disk)?;
        server = start(disk)?;
        client = server.connect()?;
    }
    take_the_rest(disk)?;
    kept.add(&mut client, 1)?;
    ensure(!filling.add(&mut connect(&server, database)?, total / 2 / ROW_BYTES)?, "a full disk took a load")?;
    let sort = client.refusal("SELECT SPACE(1000) || n FROM generate_series(1, 5000000) n ORDER BY 1")?;
    ensure(sort.state == "53100" && sort.message.contains("fmgate-spill"), format!("a sort: {sort}"))?;
    take_the_rest(disk)?;

    for statement in statements {
        // The server may not yet have seen the other database's last connection end.
        let mut outcome = client.simple(statement)?;
        for _ in 0..100 {
            if outcome.as_ref().is_err_and(|refusal| refusal.state == "55006") {
                std::thread::sleep(std::time::Duration::from_millis(50));
                outcome = client.simple(statement)?;
            }
        }
        outcome.map_err(|refusal| format!("{statement}: {refusal}"))?;
    }
    // Some of it may go to the reserve first.
    let (freed, deleted) = (space(disk)?.1, filling.rows / divisor * ROW_BYTES);
    ensure(freed >= deleted / 2, format!("{deleted} bytes were deleted, and {freed} came back"))?;
    ensure(kept.add(&mut client, 5)?, "the disk is still full")?;
    drop(server);

    let server = start(disk)?;
    let mut client = server.connect()?;
    kept.audit(&mut client, |_| true)?;
    if statements[0].starts_with("DROP") {
        ensure(client.number("SELECT COUNT(*) FROM pg_class WHERE relname = 'filling'")? == 0, "the table is back")?;
        ensure(connect(&server, "other").is_err(), "the database is back")?;
    } else {
        filling.audit(&mut client, |id| id % divisor != 0)?;
        client.run("DROP TABLE filling")?;
    }
    if kept.rows * ROW_BYTES > total / 20 {
        kept.rows = client.run("TRUNCATE kept").map(|_| 0)?;
    }
    Ok(fs::remove_file(disk.join("another program's file"))?)
}

/// Runs this many rounds in an empty folder that is a small file system of its own.
pub fn run(disk: &Path, rounds: usize, seed: u64) -> Result {
    let is_empty = fs::read_dir(disk)?.flatten().all(|entry| entry.file_name() == "lost+found");
    ensure(
        is_empty && space(disk)?.0 <= LARGEST_DISK_BYTES,
        "it needs an empty disk of at most 4 GB, and will fill it",
    )?;
    fs::write(disk.join("config.toml"), "data = \".\"\n[limits]\nmemory_megabytes = 64\n")?;
    let mut kept = {
        let server = start(disk)?;
        Table::create(&mut server.connect()?, "kept")?
    };
    let mut random = StdRng::seed_from_u64(seed);
    for (number, way) in WAYS.into_iter().cycle().take(rounds).enumerate() {
        round(disk, &mut kept, way, &mut random).map_err(|error| format!("round {number}, {:?}: {error}", way.0))?;
    }
    Ok(())
}
