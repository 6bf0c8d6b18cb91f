//! The manual's table of what each pairing does comes from the plans that do it.

const PATH: &str = "docs/reference/mediation-table.md";

const INTRODUCTION: &str = "# What each pairing does

All that [mediation](mediation.md) does not simply copy, by field. A row applies where the field is present. A value
that *spoils* what holds it gives that the fate of its own row; with no such row, a member of a report is dropped,
and any other operation is refused. Members that the sender's own version does not know are dropped.

";

#[test]
fn the_manual_agrees_with_the_code() {
    let page = INTRODUCTION.to_owned() + &capgate_engine::transform::mediate::table();
    if std::env::var_os("CAPGATE_UPDATE_DOCS").is_some() {
        std::fs::write(PATH, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(PATH).unwrap() == page,
        "run this test with CAPGATE_UPDATE_DOCS=1, and review {PATH}"
    );
}
