//! fmgate never deletes, changes or takes over what it did not create.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use fmgate_conformance::Result;
use fmgate_conformance::server::{Server, command};
use rustix::process::Signal;

crate::tests![
    a_folder_that_holds_something_else_is_refused_untouched,
    litter_settings_and_half_a_first_start_are_no_obstacle,
    data_without_its_manifest_is_refused_untouched,
    files_with_names_like_ours_are_left_alone,
    the_spill_folder_stays_a_link_and_keeps_what_it_holds,
    a_backup_takes_over_no_folder,
];

/// Each mode, with a file's bytes.
fn contents(path: &Path) -> Result<BTreeMap<PathBuf, (u32, Vec<u8>)>> {
    let found = fs::symlink_metadata(path)?;
    let bytes = if found.is_file() { fs::read(path)? } else { Vec::new() };
    let mut all = BTreeMap::from([(path.to_owned(), (found.permissions().mode(), bytes))]);
    if found.is_dir() {
        for entry in fs::read_dir(path)? {
            all.extend(contents(&entry?.path())?);
        }
    }
    Ok(all)
}

fn folder_with(files: &[(&str, &str)]) -> Result<tempfile::TempDir> {
    let folder = tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir()?;
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap())?;
        fs::write(path, text)?;
    }
    Ok(folder)
}

/// What fmgate says when it refuses a folder, which it must leave as it was.
fn refusal(arguments: &[&str], folder: &Path) -> Result<String> {
    let before = contents(folder)?;
    let output = command()?.args(arguments).arg(folder).output()?;
    assert!(!output.status.success() && contents(folder)? == before, "{output:?}");
    Ok(String::from_utf8(output.stderr)?)
}

const SERVE: [&str; 4] = ["serve", "--listen", "127.0.0.1:0", "--data"];

fn is_still_there(before: &BTreeMap<PathBuf, (u32, Vec<u8>)>, folder: &Path) -> Result<bool> {
    let now = contents(folder)?;
    Ok(before.iter().all(|(path, was)| now.get(path) == Some(was)))
}

fn a_folder_that_holds_something_else_is_refused_untouched() -> Result {
    let names = ["notes.txt", "spill/photo", "manifest", "manifest/a", "manifest.next", "lock", "log-0000000001"];
    for name in names.into_iter().chain(["segment-0000000001.arrow", "fmgate-reserve", "fmgate-spill", ".ssh/id"]) {
        let folder = folder_with(&[(name, "mine")])?;
        let (said, entry) = (refusal(&SERVE, folder.path())?, name.split('/').next().unwrap());
        assert!(said.contains(&format!("is not an fmgate data folder, and holds \"{entry}\"")), "{said}");
        assert!(refusal(&["reset-password", "--data"], folder.path())?.contains("is not an fmgate data folder"));
    }
    Ok(())
}

fn litter_settings_and_half_a_first_start_are_no_obstacle() -> Result {
    let folder = folder_with(&[
        ("lost+found/a", "a"),
        (".DS_Store", "b"),
        ("server.crt", "c"),
        ("etc/settings", "data = '..'"),
    ])?;
    let before = contents(folder.path())?;
    for (name, text) in [("lock", ""), ("log-0000000001", ""), ("manifest.next", "fmgate da")] {
        fs::write(folder.path().join(name), text)?;
    }
    let mut serve = command()?;
    serve.arg("serve").arg("--config").arg(folder.path().join("etc/settings"));
    let server = Server::start(&mut serve)?;
    server.connect()?.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)")?;
    assert!(server.stop(Signal::TERM)?.success() && is_still_there(&before, folder.path())?);
    Ok(())
}

fn folder_with_rows() -> Result<tempfile::TempDir> {
    let folder = folder_with(&[])?;
    let server = Server::on(folder.path())?;
    server.connect()?.run("CREATE TABLE t AS SELECT n FROM generate_series(1, 5000) n")?;
    server.stop(Signal::TERM).map(|_| folder)
}

fn data_without_its_manifest_is_refused_untouched() -> Result {
    let folder = folder_with_rows()?;
    fs::remove_file(folder.path().join("manifest"))?;
    assert!(refusal(&SERVE, folder.path())?.contains("manifest\" is damaged: it is missing"));
    Ok(())
}

fn files_with_names_like_ours_are_left_alone() -> Result {
    let (folder, elsewhere) = (folder_with_rows()?, folder_with(&[("target", "")])?);
    let at = |name: &str| folder.path().join(name);
    fs::remove_file(at("fmgate-reserve"))?;
    let own = contents(folder.path())?;
    let names = ["notes.txt", "manifest.next", "fmgate-reserve", "log-0000000000", "log-2026010100"];
    for name in names.into_iter().chain(["segment-0000000002.arrow", "segment-18446744073709551615.arrow"]) {
        fs::write(at(name), "mine")?;
    }
    fs::write(at("segment-0000000003.arrow"), b"ARROW1\0\0another program's footer\x18\0\0\0ARROW1")?;
    symlink(elsewhere.path().join("target"), at("segment-0000000004.arrow"))?;
    fs::create_dir(at("segment-0000000005.arrow"))?;
    let mut foreign = contents(folder.path())?;
    foreign.retain(|path, _| !own.contains_key(path));
    // What a kill leaves of a segment does go.
    fs::write(at("segment-0000000099.arrow"), &fs::read(at("segment-0000000001.arrow"))?[..1000])?;

    for rows in [5000, 10_000] {
        let server = Server::on(folder.path())?;
        let mut client = server.connect()?;
        assert_eq!(client.number("SELECT COUNT(*) FROM t")?, rows);
        client.run("INSERT INTO t SELECT n FROM generate_series(1, 5000) n")?;
        client.run("VACUUM")?;
    }
    assert!(is_still_there(&foreign, folder.path())? && !at("segment-0000000099.arrow").exists());
    assert_eq!(fs::read(elsewhere.path().join("target"))?, b"");

    let is_log = |name: &String| name.starts_with("log-00") && name != "log-0000000000";
    let log = fs::read_dir(&folder)?.flatten().flat_map(|entry| entry.file_name().into_string()).find(is_log).unwrap();
    let next = format!("log-{:010}", log[4..].parse::<u64>()? + 1);
    fs::write(at(&next), "mine")?;
    assert!(refusal(&SERVE, folder.path())?.contains(&next));
    Ok(())
}

fn the_spill_folder_stays_a_link_and_keeps_what_it_holds() -> Result {
    let folder = folder_with(&[("config.toml", "data = '.'\n[limits]\nmemory_megabytes = 32")])?;
    let other_disk = folder_with(&[("photo", "a"), ("datafusion-AbCdEf/.tmp123456", "b")])?;
    symlink(other_disk.path(), folder.path().join("fmgate-spill"))?;
    let before = contents(other_disk.path())?;
    let sort = "SELECT SPACE(100) || n FROM generate_series(1, 200000) n ORDER BY 1";
    let start = || {
        let log = File::create(folder.path().join("output"))?;
        Server::start(command()?.arg("serve").arg("--config").arg(folder.path().join("config.toml")).stderr(log))
    };
    for _ in 0..2 {
        assert_eq!(start()?.connect()?.run(sort)?.rows.len(), 200_000);
        assert!(folder.path().join("fmgate-spill").is_symlink() && contents(other_disk.path())? == before);
    }
    drop(other_disk);
    let refusal = start()?.connect()?.refusal(sort)?;
    assert!(refusal.state == "58030" && refusal.message.contains("fmgate-spill"), "{refusal}");
    assert!(folder.path().join("fmgate-spill").is_symlink());
    Ok(())
}

fn a_backup_takes_over_no_folder() -> Result {
    let source = folder_with_rows()?;
    let backup = ["backup", "--data", source.path().to_str().unwrap()];
    for name in ["notes.txt", "lock", "config.toml"] {
        assert!(refusal(&backup, folder_with(&[(name, "")])?.path())?.contains("is not empty"));
    }
    assert!(refusal(&backup, source.path())?.contains("is not empty"));
    let new_disk = folder_with(&[("lost+found/a", "a")])?;
    let before = contents(new_disk.path())?;
    assert!(command()?.args(backup).arg(new_disk.path()).output()?.status.success());
    assert_eq!(Server::on(new_disk.path())?.connect()?.number("SELECT COUNT(*) FROM t")?, 5000);
    assert!(is_still_there(&before, new_disk.path())?);
    Ok(())
}
