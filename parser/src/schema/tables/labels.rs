//! These tables name the values of some codes of one octet.

use super::notation::Labels;

/// The calling party's categories (Q.763 3.11).
pub(super) const CALLING_CATEGORIES: Labels = &[
    (0, "unknown"),
    (1, "operator, French"),
    (2, "operator, English"),
    (3, "operator, German"),
    (4, "operator, Russian"),
    (5, "operator, Spanish"),
    (10, "ordinary subscriber"),
    (11, "subscriber with priority"),
    (12, "data call"),
    (13, "test call"),
    (15, "payphone"),
];

/// The teleservices (TS 29.002 17.7.9).
pub(super) const TELESERVICES: Labels = &[
    (0x10, "any speech"),
    (0x11, "telephony"),
    (0x12, "emergency call"),
    (0x21, "short message to the subscriber"),
    (0x22, "short message from the subscriber"),
    (0x61, "group 3 fax and speech in turn"),
    (0x62, "group 3 fax"),
    (0x63, "group 4 fax"),
    (0x91, "voice group call"),
    (0x92, "voice broadcast"),
];

/// The RP causes of a short message (TS 24.011 8.2.5.4).
pub(super) const RP_CAUSES: Labels = &[
    (1, "unallocated number"),
    (8, "barred by the operator"),
    (10, "call barred"),
    (21, "transfer rejected"),
    (22, "memory capacity exceeded"),
    (27, "destination out of order"),
    (28, "unidentified subscriber"),
    (29, "facility rejected"),
    (30, "unknown subscriber"),
    (38, "network out of order"),
    (41, "temporary failure"),
    (42, "congestion"),
    (47, "resource unavailable"),
    (50, "facility not subscribed"),
    (69, "facility not implemented"),
    (81, "invalid transfer reference"),
    (95, "semantically incorrect message"),
    (96, "invalid mandatory information"),
    (97, "message type unknown"),
    (98, "message wrong in the protocol state"),
    (99, "element unknown"),
    (111, "protocol error"),
    (127, "interworking"),
];

/// The causes of a data session. CAP defines only this one.
pub(super) const GPRS_CAUSES: Labels = &[(0, "unspecified")];
