//! tokio-postgres, which sends and reads everything in binary.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use fmgate_conformance::Result;
use fmgate_conformance::server::Server;
use tokio_postgres::{Client, NoTls};

crate::tests![every_field_type_makes_the_round_trip, pipelined_writers_lose_no_update, an_array_from_zero_is_refused];

async fn connect(server: &Server) -> Result<Client> {
    let (client, connection) = tokio_postgres::connect(&server.url(), NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

#[tokio::main(flavor = "current_thread")]
async fn every_field_type_makes_the_round_trip() -> Result {
    let server = Server::fresh()?;
    let mut client = connect(&server).await?;
    client.batch_execute("CREATE TABLE t (i INT, n NUMERIC, s VARCHAR, d DATE, c TIME, ts TIMESTAMP, b BLOB)").await?;
    let (date, time) = ("0001-02-03".parse::<NaiveDate>()?, "23:59:59.999999".parse::<NaiveTime>()?);
    let (stamp, bytes) = (date.and_time(time), (0..=255).collect::<Vec<u8>>());
    let insert = client.prepare("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, PutAs(?, 'JPEG'))").await?;
    for id in [i64::MIN, 0, i64::MAX] {
        client.execute(&insert, &[&id, &-0.1f64, &"Grüße 😀", &date, &time, &stamp, &bytes]).await?;
    }
    let transaction = client.transaction().await?;
    let portal = transaction.bind("SELECT * FROM t WHERE d = ? ORDER BY i DESC", &[&date]).await?;
    assert_eq!(transaction.query_portal(&portal, 2).await?[0].get::<_, i64>("i"), i64::MAX);
    let [row] = &transaction.query_portal(&portal, 2).await?[..] else { panic!("one row is left") };
    let found: (i64, f64, &str, NaiveDate, NaiveTime, NaiveDateTime, &[u8]) =
        (row.get(0), row.get(1), row.get(2), row.get(3), row.get(4), row.get(5), row.get(6));
    assert_eq!(found, (i64::MIN, -0.1, "Grüße 😀", date, time, stamp, bytes.as_slice()));
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn pipelined_writers_lose_no_update() -> Result {
    let server = Server::fresh()?;
    let clients = futures::future::try_join_all((0..4).map(|_| connect(&server))).await?;
    clients[0].batch_execute("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0)").await?;
    let updates = (0..200).map(|turn| clients[turn % 4].execute("UPDATE t SET n = n + $1 WHERE id = 1", &[&1i64]));
    futures::future::try_join_all(updates).await?;
    let row = clients[0].query_one("SELECT n, ROWMODID FROM t", &[]).await?;
    assert_eq!((row.get::<_, i64>(0), row.get::<_, i64>(1)), (200, 200));
    Ok(())
}

/// Read as if it started at 1, its subscripts would all be off by one.
fn an_array_from_zero_is_refused() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    let mut first_of = |lower_bound: i32| {
        // The array's length, then its dimensions, flags, element type, count and bound, and the elements 7 and 8.
        let array = [36, 1, 0, 23, 2, lower_bound, 4, 7, 4, 8].map(i32::to_be_bytes).concat();
        client.send(b'P', b"\0SELECT ($1::int4[])[1]\0\0\0")?;
        client.send(b'B', &[&[0, 0, 0, 1, 0, 1, 0, 1], &array[..], &[0, 0]].concat())?;
        client.send(b'E', &[0; 5])?;
        client.send(b'S', &[])?;
        client.reply()
    };
    assert_eq!(first_of(1)??.lines(), ["7"]);
    assert_eq!(first_of(0)?.unwrap_err().state, "0A000");
    Ok(())
}
