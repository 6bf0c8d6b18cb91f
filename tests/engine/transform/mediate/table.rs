//! The manual's mediation table is generated from the plans that capgate runs.

const PATH: &str = "docs/reference/mediation-table.md";

#[test]
fn the_manual_agrees_with_the_code() {
    let page = capgate_engine::transform::mediate::table();
    if std::env::var_os("CAPGATE_UPDATE_DOCS").is_some() {
        std::fs::write(PATH, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(PATH).unwrap() == page,
        "run this test with CAPGATE_UPDATE_DOCS=1, and review {PATH}"
    );
}
