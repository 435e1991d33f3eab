//! The text of an error, in which the components that it names stay data.
//!
//! The integrators know a component only by its index. The layers above know that it is a species in some cell, or a
//! sensitivity, and add that to the message without having to search its text.

use std::fmt;

/// An entry of a vector that has the length of the state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Component {
    /// `y[i]`.
    State(usize),
    /// `y0[i]`.
    Start(usize),
    /// `f(t, y)[i]`.
    Rhs(usize),
}

impl Component {
    /// Its index.
    pub fn index(self) -> usize {
        let (Self::State(index) | Self::Start(index) | Self::Rhs(index)) = self;
        index
    }

    /// Another entry of the same vector.
    pub fn with_index(self, index: usize) -> Self {
        match self {
            Self::State(_) => Self::State(index),
            Self::Start(_) => Self::Start(index),
            Self::Rhs(_) => Self::Rhs(index),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
enum Part {
    Text(String),
    Component(Component),
}

/// A sequence of text and components. Build one with [`message!`](crate::message).
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Message(Vec<Part>);

/// Joins strings, components and messages into a [`Message`].
#[doc(hidden)]
#[macro_export]
macro_rules! message {
    ($($part:expr),+ $(,)?) => { $crate::base::message::Message::default()$(.then($part))+ };
}

impl Message {
    /// Appends `more`.
    #[must_use]
    pub fn then(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }

    /// Replaces each component for which `replace` has something better.
    pub(super) fn replace_components(self, replace: &dyn Fn(Component) -> Option<Self>) -> Self {
        let replaced = |part: Part| match part {
            Part::Component(component) => replace(component).unwrap_or_else(|| component.into()).0,
            text => vec![text],
        };
        Self(self.0.into_iter().flat_map(replaced).collect())
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self(vec![Part::Text(text)])
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_string().into()
    }
}

impl From<Component> for Message {
    fn from(component: Component) -> Self {
        Self(vec![Part::Component(component)])
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| match part {
            Part::Text(text) => f.write_str(text),
            Part::Component(Component::State(i)) => write!(f, "y[{i}]"),
            Part::Component(Component::Start(i)) => write!(f, "y0[{i}]"),
            Part::Component(Component::Rhs(i)) => write!(f, "f(t, y)[{i}]"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Component::{Rhs, State};

    #[test]
    fn only_components_are_replaced_and_not_text_that_looks_like_one() {
        let message = message![State(3), " in the file y[3].csv, and ", Rhs(1)];
        let named = message.replace_components(&|it| (it.index() == 3).then(|| message![it.with_index(0), " (u)"]));
        assert_eq!(named.to_string(), "y[0] (u) in the file y[3].csv, and f(t, y)[1]");
    }
}
