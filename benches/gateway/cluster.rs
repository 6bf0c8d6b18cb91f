//! What it costs when a dialogue's messages arrive at another node of a cluster, and are forwarded.
//!
//! The switch is linked to node 0, which so owns every dialogue. The SCF is linked to both nodes, and chooses
//! between them by SLS, as an STP does. The switch's SLS thus decides where the SCF's messages arrive.

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::latency::answer_time;
use crate::process::{free_addresses, print_version};
use crate::proxies::{MESSAGES_IN_A_CALL, Store, TWO_ROUTES, Way, messages_of};

/// Where the SCF's messages arrive.
struct Arrival {
    flag: &'static str,
    forwarded_in_a_call: f64,
}

const AT_OWNER: Arrival = Arrival { flag: "--sls 1", forwarded_in_a_call: 0.0 };
const AT_OTHER_NODE: Arrival = Arrival { flag: "--sls 0", forwarded_in_a_call: 2.0 };

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    print_version("redis-server", "--version")?;
    let (store, addresses) = (Store::start(bench)?, free_addresses::<2>()?);
    let rest = |node| format!("{TWO_ROUTES}{}", store.section_of(node, &addresses));
    let owner = Way::new(bench)?.capgate("", "", &rest(0))?;
    let other = Way::new(bench)?.sharing_scf_of(&owner).capgate("", "", &rest(1))?;
    let mut nodes = [owner, other];
    nodes.iter().try_for_each(|node| node.await_metric("capgate_cluster_peers", 1.0))?;

    let forwarded = AT_OTHER_NODE.forwarded_in_a_call;
    for window in [256, 1] {
        println!("\n{window} in flight: thousand messages a second, and µs of both nodes' CPU time for each");
        let headings =
            ["direct: rate", "µs", "forwarded: rate", "µs", "ratio of rates", "µs for one forwarding"];
        bench.tabulate(&headings, || {
            let [rate, micros] = turn(&mut nodes, window, &AT_OWNER)?;
            let [other_rate, other_micros] = turn(&mut nodes, window, &AT_OTHER_NODE)?;
            let added = (other_micros - micros) * MESSAGES_IN_A_CALL / forwarded;
            Ok(vec![rate, micros, other_rate, other_micros, other_rate / rate, added])
        })?;
    }

    println!("\nµs from a Begin to its answer, and what forwarding the answer adds");
    bench.tabulate(&["p50", "added", "p99", "added"], || {
        let [direct, other] = [AT_OWNER, AT_OTHER_NODE].map(|it| answer_time(&nodes[0], it.flag));
        let (direct, other) = (direct?, other?);
        Ok(vec![direct[0], other[0] - direct[0], direct[1], other[1] - direct[1]])
    })?;
    Ok(())
}

/// Returns thousands of messages a second, and the microseconds of CPU time for each.
fn turn(nodes: &mut [Way<'_>; 2], window: u32, arrival: &Arrival) -> Result<[f64; 2]> {
    let cpu_seconds =
        |nodes: &mut [Way<'_>]| nodes.iter_mut().map(|it| it.proxy()?.cpu_seconds()).sum::<Result<f64>>();
    let taken = |owner: &Way<'_>| owner.metrics([r#"capgate_cluster_messages_total{event="taken"}"#]);
    let ([taken_before], start) = (taken(&nodes[0])?, cpu_seconds(nodes)?);
    let load = format!("{} --window {window} --duration 2s", arrival.flag);
    let report = nodes[0].switch(&load)?.faultless_report()?;
    let (end, [taken_after]) = (cpu_seconds(nodes)?, taken(&nodes[0])?);

    let messages = messages_of(&report);
    let (forwarded, expected) =
        (taken_after - taken_before, messages / MESSAGES_IN_A_CALL * arrival.forwarded_in_a_call);
    ensure!(forwarded == expected, "{forwarded} messages were forwarded, and not {expected}");
    let seconds = report["seconds"].as_f64().context("the report lacks its time")?;
    Ok([messages / seconds / 1e3, (end - start) * 1e6 / messages])
}
