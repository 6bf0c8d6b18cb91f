//! A switch, an SCF or an STP that a script plays.

use super::{GATEWAY, Identity, Rig};
use crate::wire::*;

/// One peer on its connection. A script may change the fields, to play another node on the same connection.
#[derive(Clone)]
pub struct Peer<'a> {
    rig: &'a Rig,
    connection: usize,
    pub routing_context: u32,
    pub point_code: u32,
    pub address: String,
    /// capgate's address, as this peer knows it.
    pub gateway: String,
    /// capgate's point code in this peer's network.
    pub gateway_point_code: u32,
}

impl<'a> Peer<'a> {
    pub(super) fn new(rig: &'a Rig, connection: usize, identity: Identity) -> Self {
        let (_, routing_context, point_code, digits) = identity;
        let (address, gateway) = (title(digits, 146), title(GATEWAY, 146));
        Self { rig, connection, routing_context, point_code, address, gateway, gateway_point_code: 100 }
    }

    pub(super) fn connection(&self) -> usize {
        self.connection
    }

    pub fn send_frame(&self, frame: &str) {
        self.rig.harness.borrow_mut().write(self.connection, &hex::decode(frame).unwrap());
    }

    pub fn send_sccp(&self, sccp: &str) {
        self.send_frame(&data(self.routing_context, self.point_code, self.gateway_point_code, sccp));
    }

    pub fn frame(&self, tcap: &str) -> String {
        data(
            self.routing_context,
            self.point_code,
            self.gateway_point_code,
            &udt(RETURN_ON_ERROR, &self.gateway, &self.address, tcap),
        )
    }

    pub fn send(&self, tcap: &str) {
        self.send_frame(&self.frame(tcap));
    }

    pub fn read(&self) -> Option<String> {
        let frame = self.rig.harness.borrow_mut().read(self.connection)?;
        self.rig.from_gateway.borrow_mut().push(frame.clone());
        Some(hex::encode(frame))
    }

    /// Reads all that is waiting: it sends a heartbeat, and returns the frames that come before the answer.
    pub fn drain(&self) -> Vec<String> {
        self.send_frame(&m3ua("0303", &[("0009", "fe")]));
        let ack = m3ua("0306", &[("0009", "fe")]);
        std::iter::repeat_with(|| self.read().expect("the connection is open"))
            .take_while(|frame| *frame != ack)
            .collect()
    }

    /// Reads a frame that has to match `pattern`. Returns the digits in the places of the pattern's `?`.
    #[track_caller]
    pub fn expect_frame(&self, pattern: &str) -> String {
        let frame = self.read().unwrap_or_else(|| panic!("nothing came in place of {pattern}"));
        let is_open = |index: usize| pattern.as_bytes().get(index) == Some(&b'?');
        assert_eq!(
            frame
                .char_indices()
                .map(|(index, digit)| if is_open(index) { '?' } else { digit })
                .collect::<String>(),
            pattern
        );
        frame.char_indices().filter(|(index, _)| is_open(*index)).map(|(_, digit)| digit).collect()
    }

    #[track_caller]
    pub fn expect_sccp(&self, pattern: &str) -> String {
        self.expect_frame(&data(self.routing_context, self.gateway_point_code, self.point_code, pattern))
    }

    /// Expects a message that capgate has forwarded from another peer.
    #[track_caller]
    pub fn expect(&self, tcap: &str) -> String {
        self.expect_sccp(&udt(RETURN_ON_ERROR, &self.address, &self.gateway, tcap))
    }

    /// Expects a message that capgate has made itself.
    #[track_caller]
    pub fn expect_answer(&self, tcap: &str) {
        self.expect_sccp(&udt(NO_RETURN, &self.address, &self.gateway, tcap));
    }

    /// Opens a call that `scf` gets. Returns capgate's transaction id towards `scf`.
    #[track_caller]
    pub fn call(&self, id: &str, scf: &Peer<'_>) -> String {
        self.send(&begin(id, &any_call()));
        scf.expect(&begin(ANY_ID, &any_call()))
    }

    /// Opens a call that `scf` supervises under the id 5c. Returns capgate's ids towards the switch and the
    /// SCF.
    #[track_caller]
    pub fn establish(&self, id: &str, scf: &Peer<'_>) -> (String, String) {
        let towards_scf = self.call(id, scf);
        scf.send(&continue_("5c", &towards_scf, &grant()));
        (self.expect(&continue_(ANY_ID, id, &grant())), towards_scf)
    }

    /// Plays an established call to its end.
    #[track_caller]
    pub fn hang_up(&self, id: &str, scf: &Peer<'_>, (towards_switch, towards_scf): &(String, String)) {
        self.send(&continue_(id, towards_switch, &final_report()));
        scf.expect(&continue_(towards_scf, "5c", &final_report()));
        scf.send(&end(towards_scf, &release()));
        self.expect(&end(id, &release()));
    }

    /// Closes the connection, and waits until capgate has noticed.
    pub fn disconnect(self) {
        let before = self.rig.metric("link_active_associations");
        self.forget();
        self.rig.expect("link_active_associations", before - 1);
    }

    pub fn forget(&self) {
        self.rig.open.borrow_mut().retain(|&open| open != self.connection);
        self.rig.harness.borrow_mut().disconnect(self.connection);
    }
}
