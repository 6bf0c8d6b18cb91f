//! The messages that the benchmarks work on, and how two ways of doing that are compared.

use std::hint::black_box;
use std::time::{Duration, Instant};

use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_parser::ber::Writer;
use capgate_parser::tcap::write;
use criterion::Criterion;

pub(crate) fn messages() -> Vec<Vec<u8>> {
    (0..256).map(begin).collect()
}

/// The simulated switch's Begin, in a UDT between two global titles.
fn begin(serial: u32) -> Vec<u8> {
    let call = ScriptedCall { version: Version::V2, imsi: 1_010_000_000_000 + u64::from(serial) * 7919 };
    let mut buffer = [0; 255];
    let mut writer = Writer::new(&mut buffer);
    write::begin(&mut writer, serial.into(), |w| {
        write::dialogue_request(w, call.context(Scenario::Prepaid).oid());
        write::components(w, |w| {
            call.write(ScriptStep::Trigger { scenario: Scenario::Prepaid, service_key: serial }, w)
        });
    });
    let data = writer.finish().unwrap();
    let address = |last| [0x12, 146, 0, 0x12, 4, 0x44, 0x77, 0x00, 0x09, 0x00, last];
    let (called, calling) = (address(0x02), address(0x01));
    let envelope = capgate_parser::sccp::Envelope::new(&called, &calling);
    let mut wire = vec![0; envelope.encoded_len(data.len()).unwrap()];
    envelope.write(&mut wire, data.len()).unwrap().copy_from_slice(data);
    wire
}

fn time<T>(count: u64, messages: &[Vec<u8>], work: &mut impl FnMut(&[u8]) -> T) -> Duration {
    let start = Instant::now();
    messages.iter().cycle().take(count as usize).for_each(|wire| drop(black_box(work(black_box(wire)))));
    start.elapsed()
}

pub(crate) fn compare<A, B>(
    messages: &[Vec<u8>],
    [own_name, other_name]: [&str; 2],
    mut own: impl FnMut(&[u8]) -> A,
    mut other: impl FnMut(&[u8]) -> B,
) {
    let mut criterion = Criterion::default().configure_from_args();
    criterion
        .bench_function(own_name, |bencher| bencher.iter_custom(|count| time(count, messages, &mut own)));
    criterion
        .bench_function(other_name, |bencher| bencher.iter_custom(|count| time(count, messages, &mut other)));

    // The machine's speed drifts within seconds, so the ratio comes from short turns side by side.
    let turn = |_| {
        let own = time(20_000, messages, &mut own).as_secs_f64() * 1e9 / 20_000.0;
        let other = time(500, messages, &mut other).as_secs_f64() * 1e9 / 500.0;
        [other / own, own, other]
    };
    let mut turns: Vec<_> = (0..1001).map(turn).collect();
    let [ratio, own, other] = *turns.select_nth_unstable_by(500, |a, b| a[0].total_cmp(&b[0])).1;
    println!("the median turn: {own_name} {own:.0} ns, {other_name} {other:.0} ns, {ratio:.0} times as fast");
}
