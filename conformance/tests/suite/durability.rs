//! What the real binary does about crashes, full disks, damage, backups and old folders.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use fmgate_conformance::script::Protocol;
use fmgate_conformance::server::{PASSWORD, Server, command};
use fmgate_conformance::{Result, crash, files_in};
use rustix::process::Signal;

crate::tests![
    kill_9_loses_no_acknowledged_transfer,
    a_backup_under_load_is_consistent,
    a_full_disk_fails_the_commit_and_loses_nothing,
    a_damaged_segment_is_named_and_never_served,
    a_newer_format_is_refused,
    every_released_format_opens,
];

fn kill_9_loses_no_acknowledged_transfer() -> Result {
    assert!(crash::run(6, 1)? > 0);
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
    limited.args(["-c", "trap '' XFSZ; ulimit -f 200; exec \"$0\" \"$@\" 2>/dev/null"]).arg(command()?.get_program());
    let server =
        Server::start(limited.env("FMGATE_ADMIN_PASSWORD", PASSWORD).args(["serve", "--data"]).arg(folder.path()))?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (n INT PRIMARY KEY, s VARCHAR); INSERT INTO t VALUES (1, 'a')")?;
    for too_much in ["VALUES (2, SPACE(300000))", "SELECT n, 'a' FROM generate_series(2, 50000) n"] {
        assert_eq!(client.simple(&format!("INSERT INTO t {too_much}"))?.unwrap_err().state, "53100");
    }
    client.run("INSERT INTO t VALUES (2, 'b')")?;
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
