//! A message that is written from its parameters, or from its DATA header, reads the same.

use capgate_parser::m3ua::{Data, Message, Writer, declared_len};
use capgate_testkit::wire;

use crate::input::placed;
use crate::samples;

pub fn check(input: &[u8]) -> Option<()> {
    let message = placed(Message::parse(input), input)?;
    assert!(declared_len(input).is_some_and(|len| len <= input.len().next_multiple_of(4)));
    let mut out = vec![0; input.len() + 8];
    if let Some(data) = placed(Data::parse(message), input) {
        let (header, payload) = (data.header(), data.payload());
        header.write(&mut out, payload.len()).unwrap().copy_from_slice(payload);
        let again = Data::parse(Message::parse(&out[..header.encoded_len(payload.len())]).unwrap()).unwrap();
        assert_eq!((again.header(), again.payload()), (header, payload));
    }

    let parameters: Vec<_> = placed(message.parameters().collect(), input)?;
    let mut writer = Writer::new(&mut out, message.kind());
    for parameter in &parameters {
        writer.parameter(parameter.tag(), parameter.value());
        let first = parameters.iter().find(|other| other.tag() == parameter.tag()).unwrap();
        assert_eq!(message.parameter(parameter.tag()).unwrap().unwrap().value(), first.value());
        assert_eq!(placed(parameter.word(), input).is_some(), parameter.value().len() == 4);
        if let Some(words) = placed(parameter.words(), input) {
            assert!(words.flat_map(u32::to_be_bytes).eq(parameter.value().iter().copied()));
        }
        parameter.children().for_each(|child| _ = placed(child, input));
    }
    let again = Message::parse(writer.finish().unwrap()).unwrap();
    assert_eq!(again.kind(), message.kind());
    let read_again = again.parameters().map(Result::unwrap).map(|it| (it.tag(), it.value()));
    assert!(read_again.eq(parameters.iter().map(|it| (it.tag(), it.value()))));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let in_data = |sccp| samples::octets(&wire::data(1, 10, 100, &hex::encode(sccp)));
    samples::sccp().into_iter().map(in_data).chain(samples::m3ua_management(1, 10)).collect()
}
