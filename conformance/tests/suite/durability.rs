//! What the real binary does about crashes, full disks, damage, backups and old folders.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, SystemTime};

use fmgate_conformance::script::Protocol;
use fmgate_conformance::server::{PASSWORD, Server, command};
use fmgate_conformance::{Result, crash, files_in};
use rustix::process::Signal;

crate::tests![
    kill_9_loses_nothing_acknowledged,
    a_backup_under_load_is_consistent,
    a_full_disk_fails_the_commit_and_loses_nothing,
    a_damaged_segment_is_named_and_never_served,
    damage_under_a_running_server_fails_the_statement,
    damage_under_a_cursor_fails_its_next_fetch,
    a_file_that_is_touched_or_repaired_is_served,
    sigbus_is_not_silent,
    a_newer_format_is_refused,
    every_released_format_opens,
];

fn kill_9_loses_nothing_acknowledged() -> Result {
    assert!(crash::run(10, Duration::from_millis(800), 1)?["acknowledged transfers"] > 0);
    Ok(())
}

fn a_backup_under_load_is_consistent() -> Result {
    let folder = tempfile::tempdir()?;
    let server = crash::busy_server(folder.path())?;
    crash::set_up(&mut server.connect()?)?;
    let before = crash::transfer(server.connect()?, 0..20)?;
    let client = server.connect()?;
    let writer = thread::spawn(move || crash::transfer(client, 20..100_000));
    for number in 0..5 {
        let copy = folder.path().join(format!("copy-{number}"));
        let backup =
            command()?.arg("backup").arg("--data").arg(folder.path().join("fmgate-data")).arg(&copy).output()?;
        assert!(backup.status.success(), "{backup:?}");
        crash::audit(&mut Server::on(&copy)?.connect()?, &before)?;
    }
    drop(server);
    assert!(!writer.join().unwrap()?.is_empty());
    Ok(())
}

/// A limit on the size of files stands in for the full disk.
fn a_full_disk_fails_the_commit_and_loses_nothing() -> Result {
    let folder = tempfile::tempdir()?;
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -f 200; exec \"$0\" \"$@\" 2>/dev/null"]).arg(command()?.get_program());
    let server =
        Server::start(limited.env("FMGATE_ADMIN_PASSWORD", PASSWORD).args(["serve", "--data"]).arg(folder.path()))?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (n INT PRIMARY KEY, s VARCHAR); INSERT INTO t VALUES (1, 'a')")?;
    for too_much in ["VALUES (2, SPACE(300000))", "SELECT n, 'a' FROM generate_series(2, 50000) n"] {
        assert_eq!(client.simple(&format!("INSERT INTO t {too_much}"))?.unwrap_err().state, "53100");
    }
    client.run("INSERT INTO t VALUES (2, 'b'); CREATE TABLE u (s VARCHAR)")?;
    // Together they are more than one log can hold.
    for _ in 0..4 {
        client.run("INSERT INTO u VALUES (SPACE(60000))")?;
    }
    client.run("DROP TABLE u")?;
    drop(server);
    assert_eq!(Server::on(folder.path())?.connect()?.run("SELECT * FROM t")?.lines(), ["1|a", "2|b"]);
    Ok(())
}

fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}

fn a_damaged_segment_is_named_and_never_served() -> Result {
    let folder = tempfile::tempdir()?;
    let server = Server::on(folder.path())?;
    server
        .connect()?
        .run("CREATE TABLE t (n INT, s VARCHAR); INSERT INTO t VALUES (7, 'a text that will be damaged')")?;
    server.stop(Signal::TERM)?;
    let segment = files(folder.path())?.into_iter().find(|path| path.extension().is_some()).unwrap();
    let mut bytes = fs::read(&segment)?;
    let place = bytes.windows(7).position(|window| window == b"damaged").unwrap();
    bytes[place] ^= 1;
    fs::write(&segment, bytes)?;

    // The start does not read the rows, and a query reads only its columns.
    let server = Server::on(folder.path())?;
    assert_eq!(server.connect()?.number("SELECT n FROM t")?, 7);
    let refusal = server.connect()?.simple("SELECT s FROM t")?.unwrap_err();
    assert!(refusal.state == "XX001" && refusal.message.contains(segment.to_str().unwrap()), "{refusal}");
    let backup = command()?.arg("backup").arg("--data").arg(folder.path()).arg(folder.path().join("copy")).output()?;
    assert!(!backup.status.success() && String::from_utf8(backup.stderr)?.contains(segment.to_str().unwrap()));
    Ok(())
}

const ROWS_OF_T: &str = "SELECT n, s FROM t";

/// A server that has read all of one segment, and that segment.
fn with_a_segment() -> Result<(Server, PathBuf)> {
    let server = Server::configured("")?;
    let mut client = server.connect()?;
    client.run(
        "CREATE TABLE t (n INT PRIMARY KEY, s VARCHAR); CREATE TABLE other (n INT); INSERT INTO other VALUES (1)",
    )?;
    client.run("INSERT INTO t SELECT n, 'the text of row ' || n FROM generate_series(1, 20000) n")?;
    assert_eq!(client.run(ROWS_OF_T)?.rows.len(), 20_000);
    let segment = files(&server.path("fmgate-data")?)?.into_iter().find(|path| path.extension().is_some()).unwrap();
    Ok((server, segment))
}

type Damage = fn(&File, &[u8]) -> std::io::Result<()>;

const DAMAGE: [Damage; 5] = [
    |file, _| file.set_len(0),
    |file, bytes| file.set_len(bytes.len() as u64 / 2),
    |file, bytes| file.write_all_at(&vec![0xA5; bytes.len()], 0),
    change_a_letter,
    |file, bytes| {
        let modified = file.metadata()?.modified()?;
        change_a_letter(file, bytes).and_then(|()| file.set_modified(modified))
    },
];

fn change_a_letter(file: &File, bytes: &[u8]) -> std::io::Result<()> {
    file.write_all_at(b"c", bytes.windows(9).position(|window| window == b"row 19999").unwrap() as u64)
}

fn damage(segment: &Path, how: Damage) -> Result {
    Ok(how(&File::options().write(true).open(segment)?, &fs::read(segment)?)?)
}

fn damage_under_a_running_server_fails_the_statement() -> Result {
    for how in DAMAGE {
        let (server, segment) = with_a_segment()?;
        let (mut client, name) = (server.connect()?, segment.to_str().unwrap());
        damage(&segment, how)?;
        for sql in [
            ROWS_OF_T,
            "SELECT s FROM t WHERE n = 19999",
            "SELECT MAX(s) FROM t",
            "COPY t TO STDOUT",
            "CREATE TABLE copied AS SELECT * FROM t",
            "UPDATE t SET n = -n",
        ] {
            let refusal = client.refusal(sql)?;
            assert!(refusal.state == "XX001" && refusal.message.contains(name), "{sql}: {refusal}");
        }
        assert!(server.log()?.lines().any(|line| line.contains("ERROR") && line.contains(name)));
        assert_eq!(client.number("SELECT n FROM other")?, 1);
        client.run("DROP TABLE t")?;
        client.run("CHECKPOINT")?;
        assert!(!segment.exists());
    }
    Ok(())
}

fn damage_under_a_cursor_fails_its_next_fetch() -> Result {
    for how in DAMAGE {
        let (server, segment) = with_a_segment()?;
        let mut client = server.connect()?;
        client.run(&format!("BEGIN; DECLARE c CURSOR FOR {ROWS_OF_T}; MOVE 19998 IN c"))?;
        damage(&segment, how)?;
        assert_eq!(client.refusal("FETCH 1 FROM c")?.state, "XX001");
    }
    Ok(())
}

fn a_file_that_is_touched_or_repaired_is_served() -> Result {
    let (server, segment) = with_a_segment()?;
    let (mut client, whole) = (server.connect()?, fs::read(&segment)?);
    let rows = client.run(ROWS_OF_T)?.rows;
    damage(&segment, |file, _| file.set_modified(SystemTime::UNIX_EPOCH))?;
    assert_eq!(client.run(ROWS_OF_T)?.rows, rows);
    damage(&segment, DAMAGE[0])?;
    client.refusal(ROWS_OF_T)?;
    fs::write(&segment, whole)?;
    assert_eq!(client.run(ROWS_OF_T)?.rows, rows);
    // The rows of a file that is removed can still be copied out.
    fs::remove_file(&segment)?;
    assert_eq!(client.run(ROWS_OF_T)?.rows, rows);
    assert!(server.log()?.contains("removed or replaced"));
    Ok(())
}

fn sigbus_is_not_silent() -> Result {
    let folder = tempfile::tempdir()?;
    assert!(!crash::busy_server(folder.path())?.stop(Signal::BUS)?.success());
    assert!(fs::read_to_string(folder.path().join("log"))?.contains("ended by SIGBUS"));
    Ok(())
}

fn a_newer_format_is_refused() -> Result {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("manifest"), "fmgate data format 999\nanything")?;
    let refused = command()?.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(folder.path()).output()?;
    assert!(!refused.status.success() && String::from_utf8(refused.stderr)?.contains("has format 999"));
    assert_eq!(fs::read(folder.path().join("manifest"))?, b"fmgate data format 999\nanything");
    Ok(())
}

/// Each folder is read as it is, and again after this version has rewritten it.
fn every_released_format_opens() -> Result {
    let fixtures: Vec<_> = files_in("fixtures")?.into_iter().filter(|path| path.join("manifest").is_file()).collect();
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        let copy = tempfile::tempdir()?;
        for file in files(&fixture)? {
            fs::copy(&file, copy.path().join(file.file_name().unwrap()))?;
        }
        for _ in 0..2 {
            let server = Server::on(copy.path())?;
            crate::run_script(&server.url(), &fixture.with_extension("slt"), Protocol::Simple)?;
            assert!(server.stop(Signal::TERM)?.success());
        }
    }
    Ok(())
}
