"""Decodes TCAP messages, given as hex, by pycrate's CAP v4, and prints the operations of each.

The user information of a dialogue portion is printed after them.

Fails unless every member is known and the message encodes back to the same octets.
"""

import sys

from pycrate_asn1dir import TCAP_CAP

MESSAGE = TCAP_CAP.TCAP_CAP_Messages.TCAP_CAP_Message

# In pycrate's message type, these operations are not linked to their arguments.
UNLINKED = {
    41: next(
        operation["ArgumentType"]
        for operation in TCAP_CAP.TCAP_CAP_Messages.AllCAPReturnable.get_val().root
        if operation["operationCode"] == ("local", 41)
    ),
    66: TCAP_CAP.CAP_SMS_ops_args.ReleaseSMSArg,
    75: TCAP_CAP.CAP_gprsSSF_gsmSCF_ops_args.continueGPRS.get_val()["ArgumentType"],
}


# By the seventh arc of their abstract syntax, with the tag that pycrate leaves out.
USER_INFORMATION = {
    2: (0x0A, TCAP_CAP.CAP_U_ABORT_Data.CAP_U_ABORT_REASON),
    5: (0x30, TCAP_CAP.CAP_GPRS_ReferenceNumber.CAP_GPRS_ReferenceNumber),
}


def user_information(message: bytes) -> list[object]:
    MESSAGE.from_ber(message)
    parts = MESSAGE.get_val()[1]
    portion = parts.get("dialoguePortion") or parts.get("reason", (None, None))[1]
    values = []
    for external in (
        portion["encoding"][1][1][1].get("user-information", []) if portion else []
    ):
        tag, syntax = USER_INFORMATION[external["direct-reference"][6]]
        content = external["encoding"][1][1]
        syntax.from_ber(bytes([tag, len(content)]) + content)
        values.append(syntax.get_val())
    return values


def operations(message: bytes) -> list[int]:
    MESSAGE.from_ber(message)
    components = [each[1][1] for each in MESSAGE.get_val()[1].get("components", [])]
    # A result names its operation one level down.
    invokes = [component.get("result", component) for component in components]
    for invoke in invokes:
        if invoke["opcode"][1] in UNLINKED:
            last_element = message[-2 - len(invoke["argument"][1]) :]
            UNLINKED[invoke["opcode"][1]].from_ber(last_element)
            if "_ext_" in repr(UNLINKED[invoke["opcode"][1]].get_val()):
                raise ValueError(f"not CAP v4: {invoke}")
        elif "_unk_" in repr(invoke) or "_ext_" in repr(invoke):
            raise ValueError(f"not CAP v4: {invoke}")
    if MESSAGE.to_ber() != message:
        raise ValueError(f"encodes otherwise: {message.hex()}")
    return [invoke["opcode"][1] for invoke in invokes]


for text in sys.argv[1:]:
    octets = bytes.fromhex(text)
    print(",".join(map(str, operations(octets))), *user_information(octets))
