//! Resolves and checks the keys that change the titles in a route's or a backend's messages.

use capgate_config_file::{File, Value, in_order};
use capgate_engine::settings::{AnswerFrom, Mode, Settings, StoredFormat};

use super::networks::global_title;
use crate::config::diagnostics::Problem;
use crate::config::syntax::values::text;

pub(super) fn answer_from(value: &Option<Value>) -> Result<AnswerFrom, Problem> {
    let Some(value) = value else { return Ok(AnswerFrom::Gateway) };
    match &*text(value).trim().to_ascii_lowercase() {
        "gateway" => Ok(AnswerFrom::Gateway),
        "called" => Ok(AnswerFrom::Called),
        other if other.contains(|it: char| it.is_ascii_digit()) => global_title(value).map(AnswerFrom::Title),
        _ => {
            let fix = "write \"gateway\", \"called\" or the digits of a global title";
            Err(Problem::at(value, "this is no title to answer from", fix))
        }
    }
}

pub(super) fn check(file: &File, settings: &Settings) -> Result<(), Problem> {
    let mut stored_titles = Vec::new();
    for (section, route) in file.route.iter().map(|it| it.get_ref()).zip(&settings.routes) {
        if route.mode == Mode::Proxy && route.answer_from != AnswerFrom::Gateway {
            stored_titles.extend(&section.answer_from);
        }
        if !route.keeps_called_address {
            continue;
        }
        if route.mode != Mode::Relay {
            let fix = "add `mode = \"relay\"`, or remove `keep_called_address`";
            return Err(Problem::at(&section.name, "only a relay route can keep the called address", fix));
        }
        let members = route.pools().flat_map(|pool| &settings.pools[pool].members);
        let mut backends = members.map(|member| &settings.backends[usize::from(member.backend)]);
        if let Some(backend) = backends.find(|backend| backend.shared_point_code) {
            let cause = format!(
                "`{}` is reached by its title, so the STP would send the kept address back to capgate",
                backend.name
            );
            let fix = "give the backend its own point code, or remove `keep_called_address`";
            return Err(Problem::at(&section.name, cause, fix));
        }
    }
    for ((_, section), backend) in in_order(&file.backend).into_iter().zip(&settings.backends) {
        if let Some(at) = &section.outbound_title
            && backend.shared_point_code
            && backend.outbound_title == backend.address.title()
        {
            let cause = "the STP translates this title to the backend, so no answer would reach capgate";
            return Err(Problem::at(at, cause, "choose a title that is translated to capgate"));
        }
        stored_titles.extend(&section.outbound_title);
    }
    match stored_titles.first() {
        Some(&at) if settings.keeps_dialogues() && settings.node.stored_format == StoredFormat::V1 => {
            let fix = "remove `stored_format` from [node] once no node has to go back to release 0.1.0";
            Err(Problem::at(at, "stored format 1 cannot hold a dialogue's own title", fix))
        }
        _ => Ok(()),
    }
}
