//! Routing of the Begins in the corpus.

use capgate_testkit::corpus;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn the_cap_begins_of_the_corpus_are_routed_by_their_own_values_and_pass_unchanged() {
    let mut begins = corpus::rows("tcap.jsonl");
    if begins.is_empty() {
        return;
    }
    begins.retain(|(row, _)| row["cap"] == true && row["kind"] == "begin" && row["well_formed"] == true);
    assert!(begins.len() >= 7);
    for (row, wire) in begins {
        let keys = ["service_key", "imsi"].into_iter().filter(|key| !row[key].is_null());
        let conditions: String = keys.map(|key| format!("{key} = {}, ", row[key])).collect();
        scenario(&format!("route = [{{ name = 'it', {conditions}pool = 'b' }}]"), |rig| {
            // Whatever tshark dislikes in other people's messages has to stay.
            rig.tshark_options.set(None);
            let [msc, scf] = rig.peers([MSC, SCF_B]);
            let wire = hex::encode(&wire);
            let (header, portions) = wire.split_once(&tlv("48", row["otid"].as_str().unwrap())).unwrap();
            msc.send(&wire);
            scf.expect(&if header == "6280" {
                format!("62804804{ANY_ID}{portions}")
            } else {
                begin(ANY_ID, portions)
            });
        });
    }
}
