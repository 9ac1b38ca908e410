//! tokio-postgres, which prepares every statement, uses binary formats throughout, and looks
//! unfamiliar types up in the catalog. The clients in other languages are in `clients/`.

use std::fmt::Debug;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use lockstep_tests::Standalone;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{FromSqlOwned, Kind, ToSql};
use tokio_postgres::{Client, NoTls};

async fn connect(server: &Standalone) -> Client {
    let (client, connection) = tokio_postgres::connect(&server.url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute("CREATE TABLE item (id integer PRIMARY KEY)").await.unwrap();
    client
}

async fn ids(client: &Client) -> Vec<i32> {
    client.query_one("SELECT array_agg(id ORDER BY id) FROM item", &[]).await.unwrap().get(0)
}

async fn round_trip<T>(client: &Client, sql_type: &str, value: T)
where
    T: ToSql + FromSqlOwned + PartialEq + Debug + Sync,
{
    client.batch_execute(&format!("CREATE TABLE sample (v {sql_type})")).await.unwrap();
    client.execute("INSERT INTO sample VALUES ($1)", &[&value]).await.unwrap();
    let row = client.query_one("SELECT v FROM sample WHERE v = $1", &[&value]).await.unwrap();
    assert_eq!(row.get::<_, T>(0), value);
    client.batch_execute("DROP TABLE sample").await.unwrap();
}

#[tokio::test]
async fn values_round_trip_through_parameters() {
    let server = Standalone::start();
    let client = &connect(&server).await;
    round_trip(client, "boolean", true).await;
    round_trip(client, "smallint", i16::MIN).await;
    round_trip(client, "integer", i32::MAX).await;
    round_trip(client, "bigint", i64::MIN).await;
    round_trip(client, "oid", u32::MAX).await;
    round_trip(client, "real", 1.5_f32).await;
    round_trip(client, "double precision", f64::INFINITY).await;
    round_trip(client, "text", String::from("zoë's \\ 🐘")).await;
    round_trip(client, "bytea", vec![0_u8, 255]).await;
    round_trip(client, "timestamptz", SystemTime::UNIX_EPOCH + Duration::from_micros(1)).await;
    round_trip(client, "inet", IpAddr::from([10, 0, 0, 1])).await;
    round_trip(client, "bigint[]", vec![Some(1_i64), None]).await;
}

#[tokio::test]
async fn the_driver_finds_an_enum_in_the_catalog() {
    let server = Standalone::start();
    let client = connect(&server).await;
    client.batch_execute("CREATE TYPE mood AS ENUM ('sad', 'glad')").await.unwrap();
    let statement = client.prepare("SELECT $1::mood[]").await.unwrap();
    let Kind::Array(element) = statement.params()[0].kind() else { panic!("not an array") };
    assert_eq!(element.kind(), &Kind::Enum(vec!["sad".into(), "glad".into()]));
}

#[tokio::test]
async fn a_pipelined_batch_is_applied_whole() {
    let server = Standalone::start();
    let client = &connect(&server).await;
    let insert = &client.prepare("INSERT INTO item VALUES ($1)").await.unwrap();
    let batch = (0..50_i32).map(|id| async move { client.execute(insert, &[&id]).await });
    assert_eq!(futures::future::try_join_all(batch).await.unwrap(), [1; 50]);
    assert_eq!(ids(client).await, Vec::from_iter(0..50));
}

#[tokio::test]
async fn a_transaction_recovers_from_an_error_at_a_savepoint() {
    let server = Standalone::start();
    let mut client = connect(&server).await;
    let insert = "INSERT INTO item VALUES ($1)";
    let mut transaction = client.transaction().await.unwrap();
    transaction.execute(insert, &[&1]).await.unwrap();

    let attempt = transaction.savepoint("attempt").await.unwrap();
    let error = attempt.execute(insert, &[&1]).await.unwrap_err();
    assert_eq!(error.code(), Some(&SqlState::UNIQUE_VIOLATION));
    attempt.rollback().await.unwrap();

    transaction.execute(insert, &[&2]).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(ids(&client).await, [1, 2]);
}
