//! Resident memory for each open dialogue, and the CPU time of a gateway without traffic.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::Bench;
use crate::proxies::{TWO_ROUTES, Way};

const IDLE_TIME: Duration = Duration::from_secs(10);

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    let idle = |way: &mut Way<'_>| {
        let before = way.proxy()?.cpu_seconds()?;
        thread::sleep(IDLE_TIME);
        anyhow::Ok((way.proxy()?.cpu_seconds()? - before) / IDLE_TIME.as_secs_f64() * 100.0)
    };
    for (kind, node, backend, dialogues) in [
        ("plain", "", "", 1_000_000),
        ("plain", "", "", 10_000_000),
        ("saved", "state_dir = 'state'", "", 1_000_000),
        ("mediated", "", "protocol = 'cap-v4'", 1_000_000),
    ] {
        let rest = format!("{TWO_ROUTES}[dialogues]\nmax_open = {}", dialogues + 1000);
        let mut way = Way::new(bench)?.capgate(node, backend, &rest)?;
        let (empty, idle_when_empty) = (way.proxy()?.resident_bytes()?, idle(&mut way)?);
        let _switch =
            way.switch(&format!("--window 256 --calls {dialogues} --established {dialogues} --hold 1h"))?;
        way.await_metric("capgate_backend_messages_total", 3.0 * f64::from(dialogues))?;
        let each = (way.proxy()?.resident_bytes()? - empty) / f64::from(dialogues);
        println!(
            "{dialogues:>8} {kind:<8} dialogues: {each:.0} bytes each, over {:.1} MB; idle, \
             {idle_when_empty:.2}% of a core without them and {:.2}% with them",
            empty / 1e6,
            idle(&mut way)?
        );
    }
    Ok(())
}
