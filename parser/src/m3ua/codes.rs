codes! {
    /// A message class in the high octet, and a type in the low one (RFC 4666 3.1.2).
    Kind(u16) {
        ERROR = 0x0000 "ERR",
        NOTIFY = 0x0001 "NTFY",
        DATA = 0x0101 "DATA",
        DUNA = 0x0201 "DUNA",
        DAVA = 0x0202 "DAVA",
        DAUD = 0x0203 "DAUD",
        SCON = 0x0204 "SCON",
        DUPU = 0x0205 "DUPU",
        DRST = 0x0206 "DRST",
        ASP_UP = 0x0301 "ASP Up",
        ASP_DOWN = 0x0302 "ASP Down",
        BEAT = 0x0303 "BEAT",
        ASP_UP_ACK = 0x0304 "ASP Up Ack",
        ASP_DOWN_ACK = 0x0305 "ASP Down Ack",
        BEAT_ACK = 0x0306 "BEAT Ack",
        ASP_ACTIVE = 0x0401 "ASP Active",
        ASP_INACTIVE = 0x0402 "ASP Inactive",
        ASP_ACTIVE_ACK = 0x0403 "ASP Active Ack",
        ASP_INACTIVE_ACK = 0x0404 "ASP Inactive Ack",
        REG_REQ = 0x0901 "REG REQ",
        REG_RSP = 0x0902 "REG RSP",
        DEREG_REQ = 0x0903 "DEREG REQ",
        DEREG_RSP = 0x0904 "DEREG RSP",
    }
}

impl Kind {
    /// Returns the message class.
    pub const fn class(self) -> u8 {
        (self.0 >> 8) as u8
    }
}

codes! {
    /// The tag of a parameter (RFC 4666 3.2).
    Tag(u16) {
        INFO_STRING = 0x0004 "INFO String",
        ROUTING_CONTEXT = 0x0006 "Routing Context",
        DIAGNOSTIC = 0x0007 "Diagnostic Information",
        HEARTBEAT_DATA = 0x0009 "Heartbeat Data",
        TRAFFIC_MODE = 0x000b "Traffic Mode Type",
        ERROR_CODE = 0x000c "Error Code",
        STATUS = 0x000d "Status",
        ASP_IDENTIFIER = 0x0011 "ASP Identifier",
        AFFECTED_POINT_CODE = 0x0012 "Affected Point Code",
        CORRELATION_ID = 0x0013 "Correlation ID",
        NETWORK_APPEARANCE = 0x0200 "Network Appearance",
        USER_CAUSE = 0x0204 "User/Cause",
        CONGESTION = 0x0205 "Congestion Indications",
        CONCERNED_DESTINATION = 0x0206 "Concerned Destination",
        ROUTING_KEY = 0x0207 "Routing Key",
        REGISTRATION_RESULT = 0x0208 "Registration Result",
        DEREGISTRATION_RESULT = 0x0209 "Deregistration Result",
        LOCAL_RK_IDENTIFIER = 0x020a "Local-RK-Identifier",
        DESTINATION_POINT_CODE = 0x020b "Destination Point Code",
        PROTOCOL_DATA = 0x0210 "Protocol Data",
        REGISTRATION_STATUS = 0x0212 "Registration Status",
        DEREGISTRATION_STATUS = 0x0213 "Deregistration Status",
    }
}

codes! {
    /// The code of an Error message (RFC 4666 3.8.1).
    ErrorCode(u32) {
        INVALID_VERSION = 0x01 "invalid version",
        UNSUPPORTED_CLASS = 0x03 "unsupported message class",
        UNSUPPORTED_TYPE = 0x04 "unsupported message type",
        UNSUPPORTED_TRAFFIC_MODE = 0x05 "unsupported traffic mode type",
        UNEXPECTED_MESSAGE = 0x06 "unexpected message",
        PROTOCOL_ERROR = 0x07 "protocol error",
        INVALID_STREAM = 0x09 "invalid stream identifier",
        MANAGEMENT_BLOCKING = 0x0d "refused, management blocking",
        ASP_IDENTIFIER_REQUIRED = 0x0e "ASP identifier required",
        INVALID_ASP_IDENTIFIER = 0x0f "invalid ASP identifier",
        INVALID_PARAMETER_VALUE = 0x11 "invalid parameter value",
        PARAMETER_FIELD_ERROR = 0x12 "parameter field error",
        UNEXPECTED_PARAMETER = 0x13 "unexpected parameter",
        DESTINATION_STATUS_UNKNOWN = 0x14 "destination status unknown",
        INVALID_NETWORK_APPEARANCE = 0x15 "invalid network appearance",
        MISSING_PARAMETER = 0x16 "missing parameter",
        INVALID_ROUTING_CONTEXT = 0x19 "invalid routing context",
        NO_CONFIGURED_AS = 0x1a "no configured AS for ASP",
    }
}

codes! {
    /// The status of a Notify message: its type in the high half, its information in the low (3.8.2).
    Status(u32) {
        AS_INACTIVE = 0x0001_0002 "AS inactive",
        AS_ACTIVE = 0x0001_0003 "AS active",
        AS_PENDING = 0x0001_0004 "AS pending",
        INSUFFICIENT_ASPS = 0x0002_0001 "insufficient ASP resources",
        ALTERNATE_ASP_ACTIVE = 0x0002_0002 "alternate ASP active",
        ASP_FAILURE = 0x0002_0003 "ASP failure",
    }
}

codes! {
    /// How an application server shares traffic among its ASPs (RFC 4666 3.7.1).
    TrafficMode(u32) {
        OVERRIDE = 1 "override",
        LOADSHARE = 2 "loadshare",
        BROADCAST = 3 "broadcast",
    }
}

codes! {
    /// The outcome of registering a routing key (RFC 4666 3.6.2).
    RegistrationStatus(u32) {
        REGISTERED = 0 "successfully registered",
        UNKNOWN = 1 "unknown error",
        INVALID_DPC = 2 "invalid DPC",
        INVALID_NETWORK_APPEARANCE = 3 "invalid network appearance",
        INVALID_ROUTING_KEY = 4 "invalid routing key",
        PERMISSION_DENIED = 5 "permission denied",
        ROUTING_NOT_UNIQUE = 6 "cannot support unique routing",
        NOT_PROVISIONED = 7 "routing key not currently provisioned",
        INSUFFICIENT_RESOURCES = 8 "insufficient resources",
        UNSUPPORTED_FIELD = 9 "unsupported routing key parameter field",
        UNSUPPORTED_TRAFFIC_MODE = 10 "unsupported or invalid traffic handling mode",
        CHANGE_REFUSED = 11 "routing key change refused",
        ALREADY_REGISTERED = 12 "routing key already registered",
    }
}
