//! The command line, where no server comes up. The tests that need one are in `conformance`.

use std::process::Command;

fn failure(arguments: &[&str], config: Option<&str>, password: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("my.toml"), config.unwrap_or("")).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_fmgate"));
    let output = command.args(arguments).current_dir(&folder).env("FMGATE_ADMIN_PASSWORD", password).output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_mistake_in_the_config_names_its_key_and_line() {
    let mistakes = [
        ("# first\nlisten = \"127.0.0.1:0\"\nlsten = 1\n", "line 3, key lsten"),
        ("\nlisten = \"nowhere\"\n", "line 2, key listen"),
        ("dialect = \"oracle\"\n", "line 1, key dialect"),
        ("\n\n\ntime_zone = \"Mars/Olympus\"\n", "line 4, key time_zone"),
        ("[storage]\ncheckpoint_kilobytes = \"lots\"\n", "line 2, key checkpoint_kilobytes"),
        ("data = unquoted\n", "line 1, key data"),
        ("\n[tls]\nkey = \"a\"\n", "certificate"),
    ];
    for (config, expected) in mistakes {
        let message = failure(&["serve", "--config", "my.toml"], Some(config), "secret");
        assert!(message.contains("my.toml") && message.contains(expected), "{message}");
    }
}

#[test]
fn missing_files_are_named() {
    assert!(failure(&["serve", "--config", "absent.toml"], None, "secret").contains("absent.toml"));
    let tls = Some("[tls]\ncertificate = \"absent.crt\"\nkey = \"absent.key\"\n");
    assert!(failure(&["serve", "--config", "my.toml"], tls, "secret").contains("absent.crt"));
    assert!(failure(&["backup", "--data", "absent", "copy"], None, "secret").contains("not an fmgate data folder"));
}

#[test]
fn there_is_no_mode_without_a_password() {
    assert!(failure(&["serve", "--listen", "127.0.0.1:0"], None, "").contains("FMGATE_ADMIN_PASSWORD"));
}

#[test]
fn the_demo_never_touches_a_data_folder() {
    assert!(failure(&["serve", "--demo", "--data", "mine"], None, "secret").contains("cannot be used with"));
}
