codes! {
    /// The local code of an operation. A code means the same in every version that has it.
    Operation(i32) {
        INITIAL_DP = 0 "initialDP",
        ASSIST_REQUEST_INSTRUCTIONS = 16 "assistRequestInstructions",
        ESTABLISH_TEMPORARY_CONNECTION = 17 "establishTemporaryConnection",
        DISCONNECT_FORWARD_CONNECTION = 18 "disconnectForwardConnection",
        CONNECT_TO_RESOURCE = 19 "connectToResource",
        CONNECT = 20 "connect",
        RELEASE_CALL = 22 "releaseCall",
        REQUEST_REPORT_BCSM_EVENT = 23 "requestReportBCSMEvent",
        EVENT_REPORT_BCSM = 24 "eventReportBCSM",
        REQUEST_NOTIFICATION_CHARGING_EVENT = 25 "requestNotificationChargingEvent",
        EVENT_NOTIFICATION_CHARGING = 26 "eventNotificationCharging",
        COLLECT_INFORMATION = 27 "collectInformation",
        CONTINUE = 31 "continue",
        INITIATE_CALL_ATTEMPT = 32 "initiateCallAttempt",
        RESET_TIMER = 33 "resetTimer",
        FURNISH_CHARGING_INFORMATION = 34 "furnishChargingInformation",
        APPLY_CHARGING = 35 "applyCharging",
        APPLY_CHARGING_REPORT = 36 "applyChargingReport",
        CALL_GAP = 41 "callGap",
        ACTIVATE_SERVICE_FILTERING = 42 "activateServiceFiltering",
        SERVICE_FILTERING_RESPONSE = 43 "serviceFilteringResponse",
        CALL_INFORMATION_REPORT = 44 "callInformationReport",
        CALL_INFORMATION_REQUEST = 45 "callInformationRequest",
        SEND_CHARGING_INFORMATION = 46 "sendChargingInformation",
        PLAY_ANNOUNCEMENT = 47 "playAnnouncement",
        PROMPT_AND_COLLECT_USER_INFORMATION = 48 "promptAndCollectUserInformation",
        SPECIALIZED_RESOURCE_REPORT = 49 "specializedResourceReport",
        CANCEL = 53 "cancel",
        ACTIVITY_TEST = 55 "activityTest",
        INITIAL_DP_SMS = 60 "initialDPSMS",
        FURNISH_CHARGING_INFORMATION_SMS = 61 "furnishChargingInformationSMS",
        CONNECT_SMS = 62 "connectSMS",
        REQUEST_REPORT_SMS_EVENT = 63 "requestReportSMSEvent",
        EVENT_REPORT_SMS = 64 "eventReportSMS",
        CONTINUE_SMS = 65 "continueSMS",
        RELEASE_SMS = 66 "releaseSMS",
        RESET_TIMER_SMS = 67 "resetTimerSMS",
        ACTIVITY_TEST_GPRS = 70 "activityTestGPRS",
        APPLY_CHARGING_GPRS = 71 "applyChargingGPRS",
        APPLY_CHARGING_REPORT_GPRS = 72 "applyChargingReportGPRS",
        CANCEL_GPRS = 73 "cancelGPRS",
        CONNECT_GPRS = 74 "connectGPRS",
        CONTINUE_GPRS = 75 "continueGPRS",
        ENTITY_RELEASED_GPRS = 76 "entityReleasedGPRS",
        FURNISH_CHARGING_INFORMATION_GPRS = 77 "furnishChargingInformationGPRS",
        INITIAL_DP_GPRS = 78 "initialDPGPRS",
        RELEASE_GPRS = 79 "releaseGPRS",
        EVENT_REPORT_GPRS = 80 "eventReportGPRS",
        REQUEST_REPORT_GPRS_EVENT = 81 "requestReportGPRSEvent",
        RESET_TIMER_GPRS = 82 "resetTimerGPRS",
        SEND_CHARGING_INFORMATION_GPRS = 83 "sendChargingInformationGPRS",
        DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT = 86 "disconnectForwardConnectionWithArgument",
        CONTINUE_WITH_ARGUMENT = 88 "continueWithArgument",
        DISCONNECT_LEG = 90 "disconnectLeg",
        MOVE_LEG = 93 "moveLeg",
        SPLIT_LEG = 95 "splitLeg",
        ENTITY_RELEASED = 96 "entityReleased",
        PLAY_TONE = 97 "playTone",
    }
}

impl Operation {
    /// Returns whether the SCF performs the operation. Any other known operation is for the switch or the
    /// SRF.
    pub const fn is_for_scf(self) -> bool {
        matches!(
            self,
            Self::APPLY_CHARGING_REPORT
                | Self::APPLY_CHARGING_REPORT_GPRS
                | Self::ASSIST_REQUEST_INSTRUCTIONS
                | Self::CALL_INFORMATION_REPORT
                | Self::ENTITY_RELEASED
                | Self::ENTITY_RELEASED_GPRS
                | Self::EVENT_NOTIFICATION_CHARGING
                | Self::EVENT_REPORT_BCSM
                | Self::EVENT_REPORT_GPRS
                | Self::EVENT_REPORT_SMS
                | Self::INITIAL_DP
                | Self::INITIAL_DP_GPRS
                | Self::INITIAL_DP_SMS
                | Self::SERVICE_FILTERING_RESPONSE
                | Self::SPECIALIZED_RESOURCE_REPORT
        )
    }
}

codes! {
    /// A detection point of a call: EventTypeBCSM.
    CallEvent(u8) {
        ORIG_ATTEMPT_AUTHORIZED = 1 "origAttemptAuthorized",
        COLLECTED_INFO = 2 "collectedInfo",
        ANALYZED_INFORMATION = 3 "analyzedInformation",
        ROUTE_SELECT_FAILURE = 4 "routeSelectFailure",
        O_CALLED_PARTY_BUSY = 5 "oCalledPartyBusy",
        O_NO_ANSWER = 6 "oNoAnswer",
        O_ANSWER = 7 "oAnswer",
        O_MID_CALL = 8 "oMidCall",
        O_DISCONNECT = 9 "oDisconnect",
        O_ABANDON = 10 "oAbandon",
        TERM_ATTEMPT_AUTHORIZED = 12 "termAttemptAuthorized",
        T_BUSY = 13 "tBusy",
        T_NO_ANSWER = 14 "tNoAnswer",
        T_ANSWER = 15 "tAnswer",
        T_MID_CALL = 16 "tMidCall",
        T_DISCONNECT = 17 "tDisconnect",
        T_ABANDON = 18 "tAbandon",
        O_TERM_SEIZED = 19 "oTermSeized",
        CALL_ACCEPTED = 27 "callAccepted",
        O_CHANGE_OF_POSITION = 50 "oChangeOfPosition",
        T_CHANGE_OF_POSITION = 51 "tChangeOfPosition",
        O_SERVICE_CHANGE = 52 "oServiceChange",
        T_SERVICE_CHANGE = 53 "tServiceChange",
    }
}

codes! {
    /// A detection point of a short message: EventTypeSMS.
    SmsEvent(u8) {
        SMS_COLLECTED_INFO = 1 "sms-CollectedInfo",
        O_SMS_FAILURE = 2 "o-smsFailure",
        O_SMS_SUBMISSION = 3 "o-smsSubmission",
        SMS_DELIVERY_REQUESTED = 11 "sms-DeliveryRequested",
        T_SMS_FAILURE = 12 "t-smsFailure",
        T_SMS_DELIVERY = 13 "t-smsDelivery",
    }
}

codes! {
    /// A detection point of a data session: GPRSEventType.
    GprsEvent(u8) {
        ATTACH = 1 "attach",
        ATTACH_CHANGE_OF_POSITION = 2 "attachChangeOfPosition",
        DETACHED = 3 "detached",
        PDP_CONTEXT_ESTABLISHMENT = 11 "pdp-ContextEstablishment",
        PDP_CONTEXT_ESTABLISHMENT_ACKNOWLEDGEMENT = 12 "pdp-ContextEstablishmentAcknowledgement",
        DISCONNECT = 13 "disconnect",
        PDP_CONTEXT_CHANGE_OF_POSITION = 14 "pdp-ContextChangeOfPosition",
    }
}
