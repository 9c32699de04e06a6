//! The socket's JSON as the bus's values, so that both have the same fields.

use std::collections::HashMap;

use serde_json::Value as Json;
use zbus::Variant;

pub type Dictionary = HashMap<String, Variant<'static>>;

/// The bus has no null, so such a field is left out.
pub fn dictionary(object: Json) -> Dictionary {
    let Json::Object(fields) = object else { return Dictionary::new() };
    fields.into_iter().filter_map(|(name, value)| Some((name, variant(value)?))).collect()
}

pub fn dictionaries(array: Json) -> Vec<Dictionary> {
    let Json::Array(objects) = array else { return Vec::new() };
    objects.into_iter().map(dictionary).collect()
}

pub fn variant(value: Json) -> Option<Variant<'static>> {
    Some(match value {
        Json::Null => return None,
        Json::Bool(value) => value.into(),
        Json::Number(number) if number.is_f64() => number.as_f64()?.into(),
        Json::Number(number) => number.as_i64().unwrap_or(i64::MAX).into(),
        Json::String(text) => string(&text).into(),
        Json::Array(values) => values.into_iter().filter_map(variant).collect::<Vec<_>>().into(),
        object @ Json::Object(_) => dictionary(object).into(),
    })
}

/// The bus would drop us for a NUL, and apps choose their own names.
pub fn string(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_value_has_one_type_on_the_bus() {
        let fields = dictionary(json!({"n": u64::MAX, "f": 1.0, "s": "a\0", "l": [], "o": {}, "none": null}));
        let mut types =
            Vec::from_iter(fields.iter().map(|(name, it)| format!("{name}:{}", it.value_signature())));
        types.sort();
        assert_eq!(types, ["f:d", "l:av", "n:x", "o:a{sv}", "s:s"]);
        assert_eq!(fields["s"], "a\u{fffd}".into());
    }
}
