//! Lists of the form `HEAD,FIELD=VALUE,...`, as meters and alerts are written.
//!
//! A value that holds a comma is written as a JSON string: `name="east, rack 2"`.

use super::{normalize, unknown};

const JOIN: &str = "join the fields of a key with +";

/// A field list that its owner empties with [`Fields::take`].
#[derive(Debug, Clone)]
pub struct Fields {
    head: Option<String>,
    pairs: Vec<(String, String)>,
    asked: Vec<&'static str>,
}

/// What is wrong with a field list.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct FieldError {
    /// The field at fault, so that a configuration file can point at its line.
    pub field: Option<String>,
    /// The cause and the remedy.
    pub message: String,
}

impl FieldError {
    /// An error in the value of `field`.
    pub fn new(field: &str, message: impl std::fmt::Display) -> Self {
        Self { field: Some(field.to_owned()), message: format!("{field}: {message}") }
    }
}

impl From<String> for FieldError {
    fn from(message: String) -> Self {
        Self { field: None, message }
    }
}

impl Fields {
    /// Splits `text` into its head, if it has one, and its fields.
    pub fn parse(text: &str) -> Result<Self, FieldError> {
        let mut fields = Self { head: None, pairs: Vec::new(), asked: Vec::new() };
        let mut rest = text.trim();
        while !rest.is_empty() {
            let (name, after) = rest.split_at(rest.find([',', '=']).unwrap_or(rest.len()));
            rest = if let Some(after) = after.strip_prefix('=') {
                let name = normalize(name);
                let (value, after) = split_value(after).map_err(|e| FieldError::new(&name, e))?;
                if fields.has(&name) {
                    let remedy = if name == "key" { JOIN } else { "keep one" };
                    return Err(FieldError::new(&name, format!("given twice; {remedy}")));
                }
                fields.pairs.push((name, value));
                after
            } else if fields.head.is_none() && fields.pairs.is_empty() {
                fields.head = Some(name.trim().to_owned());
                after
            } else {
                return Err(fields.stray(name.trim()));
            };
            rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
        }
        Ok(fields)
    }

    /// The error for a `word` with no value. Most often a comma has cut it off the value before it.
    fn stray(&self, word: &str) -> FieldError {
        let is_digit = |c: char| c.is_ascii_digit();
        match self.pairs.last() {
            Some((name, value)) if name == "key" && !word.is_empty() => {
                FieldError::new(name, format!("a comma ends it; {JOIN}, as in key={value}+{word}"))
            }
            Some((name, value)) if value.ends_with(is_digit) && word.starts_with(is_digit) => {
                let cause =
                    format!("\"{value},{word}\" has a comma; write 0.5 or 1500 with no comma");
                FieldError::new(name, cause)
            }
            _ => format!("{word:?} has no value; write FIELD=VALUE").into(),
        }
    }

    /// The names and values that are not yet taken.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The same list, with the field `name` set to `value` or left out.
    pub fn with(&self, name: &str, value: Option<String>) -> Self {
        let mut fields = self.clone();
        fields.pairs.retain(|(given, _)| given != name);
        fields.pairs.extend(value.map(|value| (name.to_owned(), value)));
        fields
    }

    /// Removes the word in front of the fields.
    pub fn take_head(&mut self) -> Option<String> {
        self.head.take()
    }

    /// Whether `name` is given and not yet taken.
    pub fn has(&self, name: &str) -> bool {
        self.pairs.iter().any(|(given, _)| given == name)
    }

    /// Removes and parses the field `name`.
    pub fn take<T>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, FieldError> {
        self.asked.push(name);
        let Some(index) = self.pairs.iter().position(|(given, _)| given == name) else {
            return Ok(None);
        };
        let (_, value) = self.pairs.remove(index);
        parse(&value).map(Some).map_err(|message| FieldError::new(name, message))
    }

    /// Fails if anything is left that nobody asked for.
    pub fn finish(self) -> Result<(), FieldError> {
        if let Some(head) = self.head {
            return Err(format!("{head:?} has no value; write FIELD=VALUE").into());
        }
        match self.pairs.into_iter().next() {
            None => Ok(()),
            Some((name, _)) => {
                Err(FieldError { message: unknown("field", &name, &self.asked), field: Some(name) })
            }
        }
    }
}

/// The name of a meter or an alert.
pub fn parse_name(text: &str) -> Result<String, String> {
    const LONGEST: usize = 200;
    match text.len() {
        1..=LONGEST => Ok(text.to_owned()),
        length => Err(format!("it has {length} bytes; give 1 to {LONGEST}")),
    }
}

/// The value at the start of `text`, and what follows it.
fn split_value(text: &str) -> Result<(String, &str), String> {
    let text = text.trim_start();
    if !text.starts_with('"') {
        let (value, rest) = text.split_at(text.find(',').unwrap_or(text.len()));
        return Ok((value.trim().to_owned(), rest));
    }
    let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
    let Some(Ok(value)) = strings.next() else {
        return Err(format!("{text} is not a whole quoted string; close its quotes"));
    };
    let rest = text[strings.byte_offset()..].trim_start();
    if rest.is_empty() || rest.starts_with(',') {
        Ok((value, rest))
    } else {
        Err(format!("{rest:?} follows the closing quote; put a comma in front of it"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn text(value: &str) -> Result<String, String> {
        Ok(value.to_owned())
    }

    #[test]
    fn case_and_spacing_of_names_do_not_matter() {
        let mut fields = Fields::parse(" S3 , Stage_Size = 5 ,").unwrap();
        assert_eq!(fields.take_head().unwrap(), "S3");
        assert_eq!(fields.take("stage-size", text).unwrap().unwrap(), "5");
        fields.finish().unwrap();
    }

    #[test]
    fn a_misspelt_field_is_answered_with_the_nearest_name() {
        let mut fields = Fields::parse("treshold=1").unwrap();
        assert_eq!(fields.take("threshold", text).unwrap(), None);
        assert!(fields.finish().unwrap_err().message.contains("did you mean \"threshold\""));
    }

    #[test]
    fn broken_lists_are_refused() {
        for broken in ["a=1,a=2", "s3,b", "a=\"open", "a=\"x\"y"] {
            assert!(Fields::parse(broken).is_err(), "{broken}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]
        #[test]
        fn any_quoted_text_comes_back_as_it_was(value in any::<String>()) {
            let list = format!("s3,name={},b=1", serde_json::to_string(&value).unwrap());
            let mut fields = Fields::parse(&list).unwrap();
            prop_assert_eq!(fields.take("name", text).unwrap(), Some(value));
            prop_assert!(fields.has("b"));
        }
    }
}
