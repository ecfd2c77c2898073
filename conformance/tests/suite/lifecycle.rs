//! Starting, logging in, cancelling and stopping.

use std::time::Duration;

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::{PASSWORD, Server, command};
use rustix::process::Signal;

crate::tests![
    the_demo_runs_what_it_suggests_and_the_guides_statements,
    a_generated_password_is_shown_once_and_never_stored,
    a_second_server_on_a_folder_is_refused,
    a_signal_ends_connections_and_keeps_commits,
    a_cancel_stops_a_query_in_mid_stream,
    a_client_that_does_not_read_holds_up_nobody,
];

const ENDLESS: &str = "SELECT n, 'some text to fill the socket' FROM generate_series(1, 100000000000) n";

fn printed_url(server: &Server) -> &str {
    server.greeting.split('"').find(|part| part.starts_with("postgresql://")).unwrap()
}

fn the_demo_runs_what_it_suggests_and_the_guides_statements() -> Result {
    let server = Server::start(command()?.env_remove("FMGATE_ADMIN_PASSWORD").args(["serve", "--demo"]))?;
    let mut client = Client::connect(printed_url(&server))?;
    let suggested: Vec<_> = server.greeting.split("  SELECT").skip(1).filter_map(|rest| rest.split_once(';')).collect();
    assert!(suggested.len() >= 3);
    for (query, _) in suggested {
        assert!(!client.run(&format!("SELECT{query}"))?.rows.is_empty(), "{query}");
    }
    let in_the_guides_manner = [
        "SELECT first_name, last_name FROM customers WHERE city = 'Paris'",
        "SELECT * FROM emp WHERE salary > 20000 FOR UPDATE OF last_name, first_name, salary",
        "SELECT Company_Brochures FROM Sales_Data WHERE Company_Brochures IS NOT NULL",
        "SELECT GetAs(Company_Logo, 'JPEG'), CAST(Company_Literature AS VARCHAR) FROM Sales_Data",
        "SELECT Sales_Data.Time_Sold FROM Sales_Data WHERE Sales_Data.Time_Sold < '12:00:00'",
        "SELECT Sales_Data.Company_Name FROM Sales_Data WHERE Sales_Data.Company_Name LIKE '%University'",
        "SELECT Sales_Data.Amount FROM Sales_Data WHERE Sales_Data.Amount IS NULL",
        "SELECT SPACE(2) + Salespeople.Salesperson_ID AS Salesperson_ID FROM Salespeople",
        "SELECT STRVAL('1'), TIME(), USERNAME() AS agg FROM Sales_Data WHERE Sales_Data.Invoice_ID = 1",
    ];
    for query in in_the_guides_manner {
        assert!(!client.run(query)?.rows.is_empty(), "{query}");
    }
    Ok(())
}

fn a_generated_password_is_shown_once_and_never_stored() -> Result {
    let folder = tempfile::tempdir()?;
    let start =
        || Server::start(command()?.env_remove("FMGATE_ADMIN_PASSWORD").arg("serve").arg("--data").arg(folder.path()));
    let first = start()?;
    let password = printed_url(&first).split([':', '@']).nth(2).unwrap().to_owned();
    drop(first);
    let second = start()?;
    assert!(password.len() >= 16 && !second.greeting.contains(&password));
    assert_eq!(Client::connect(&second.url().replace(PASSWORD, &password))?.run("SELECT USER")?.lines(), ["admin"]);
    assert!(second.connect().err().unwrap().to_string().starts_with("28P01"));
    for file in std::fs::read_dir(&folder)?.flatten().filter(|entry| entry.path().is_file()) {
        assert!(!String::from_utf8_lossy(&std::fs::read(file.path())?).contains(&password));
    }
    Ok(())
}

fn a_second_server_on_a_folder_is_refused() -> Result {
    let folder = tempfile::tempdir()?;
    let first = Server::on(folder.path())?;
    let second = command()?.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(folder.path()).output()?;
    assert!(!second.status.success());
    assert!(String::from_utf8(second.stderr)?.contains("in use by another fmgate process"));
    assert_eq!(first.connect()?.number("SELECT 1")?, 1);
    Ok(())
}

fn a_signal_ends_connections_and_keeps_commits() -> Result {
    for signal in [Signal::INT, Signal::TERM] {
        let folder = tempfile::tempdir()?;
        let server = Server::on(folder.path())?;
        let (mut idle, mut busy, mut stalled) = (server.connect()?, server.connect()?, server.connect()?);
        idle.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1); COMMIT; BEGIN; INSERT INTO t VALUES (2)")?;
        busy.start("SELECT pg_sleep(100)")?;
        stalled.start(ENDLESS)?;
        assert!(!stalled.is_silent_for(Duration::from_secs(60))?);
        assert!(server.stop(signal)?.success());
        let (kind, farewell) = idle.receive()?;
        assert!(kind == b'E' && String::from_utf8_lossy(&farewell).contains("57P01"));
        assert_eq!(Server::on(folder.path())?.connect()?.run("SELECT n FROM t")?.lines(), ["1"]);
    }
    Ok(())
}

fn a_cancel_stops_a_query_in_mid_stream() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.start(ENDLESS)?;
    while client.receive()?.0 != b'D' {}
    client.cancel()?;
    assert_eq!(client.reply()?.unwrap_err().state, "57014");
    // One that comes too late does not hit the next query.
    client.cancel()?;
    assert_eq!(client.number("SELECT COUNT(*) FROM generate_series(1, 50000)")?, 50_000);
    Ok(())
}

fn a_client_that_does_not_read_holds_up_nobody() -> Result {
    let server = Server::fresh()?;
    let mut stalled = (0..4).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
    for client in &mut stalled {
        client.start(ENDLESS)?;
        assert!(!client.is_silent_for(Duration::from_secs(60))?);
    }
    assert_eq!(server.connect()?.number("SELECT 6 * 7")?, 42);
    Ok(())
}
