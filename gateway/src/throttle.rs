//! Slows down guessing: after a few failed logins, an address gets ever fewer tries at that account.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use fmgate_storage::Name;
use parking_lot::Mutex;
use tokio::time::Instant;

const FREE_FAILURES: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const MEMORY: Duration = Duration::from_secs(900);
const MOST_RECORDS: usize = 10_000;

struct Record {
    failures: u32,
    last_try: Instant,
}

#[derive(Default)]
pub struct Throttle(Mutex<HashMap<(IpAddr, Name), Record>>);

impl Throttle {
    /// Checks a password when its turn has come. Tries that arrive together take turns too.
    pub async fn check<T>(&self, address: IpAddr, account: &str, verify: impl FnOnce() -> Option<T>) -> Option<T> {
        let key = (address, Name::from(account.chars().take(100).collect::<String>()));
        loop {
            let turn = {
                let (mut records, now) = (self.0.lock(), Instant::now());
                let record = records.get(&key).filter(|record| record.last_try + MEMORY > now);
                let (failures, turn) =
                    record.map_or((0, now), |record| (record.failures, record.last_try + pause_after(record.failures)));
                if turn <= now {
                    let verified = verify();
                    records.remove(&key);
                    if records.len() >= MOST_RECORDS {
                        records.retain(|_, record| {
                            record.failures > FREE_FAILURES && record.last_try + LONGEST_PAUSE > now
                        });
                    }
                    records
                        .extend(verified.is_none().then_some((key, Record { failures: failures + 1, last_try: now })));
                    return verified;
                }
                turn
            };
            tokio::time::sleep_until(turn).await;
        }
    }
}

fn pause_after(failures: u32) -> Duration {
    failures
        .checked_sub(FREE_FAILURES)
        .map_or(Duration::ZERO, |more| (FIRST_PAUSE * 2u32.pow(more.min(10))).min(LONGEST_PAUSE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_after_three_failures_up_to_a_bound() {
        assert_eq!(
            [0, 2, 3, 4, 8, 1000].map(|failures| pause_after(failures).as_millis()),
            [0, 0, 250, 500, 8000, 8000]
        );
    }

    #[tokio::test]
    async fn a_success_clears_the_record_and_other_accounts_have_their_own() {
        let (throttle, address) = (Throttle::default(), IpAddr::from([127, 0, 0, 1]));
        let failures = |account: &str| throttle.0.lock().get(&(address, account.into())).map(|record| record.failures);
        for account in ["ann", "ANN", "Ann", "bob"] {
            throttle.check(address, account, || None::<()>).await;
        }
        assert_eq!((failures("ann"), failures("bob")), (Some(3), Some(1)));
        assert_eq!(throttle.check(address, "ann", || Some(7)).await, Some(7));
        assert_eq!((failures("ann"), failures("bob")), (None, Some(1)));
    }
}
