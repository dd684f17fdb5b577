//! The labels in `feedback_chain![name = element]`.
//!
//! That macro takes whole expressions, and only a procedural macro can take one apart again.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::quote;

/// From `(convert) (element) (label = element)`, a `Vec` of each label or position with its converted element.
pub fn expand(input: TokenStream) -> TokenStream {
    let mut groups = input.into_iter().map(contents);
    let convert = groups.next().unwrap_or_default();
    let pairs = groups.enumerate().map(|(position, tokens)| {
        let (label, element) = labelled(&tokens).unwrap_or((position.to_string(), &tokens));
        quote!((#label, #(#convert)*(#(#element)*)))
    });
    quote!(::std::vec::Vec::<(&str, _)>::from([#(#pairs),*]))
}

/// The tokens in a group, and in the invisible groups that `macro_rules` puts around an expression.
fn contents(tree: TokenTree) -> Vec<TokenTree> {
    let TokenTree::Group(group) = tree else { return vec![tree] };
    let tokens = Vec::from_iter(group.stream());
    match &tokens[..] {
        [only @ TokenTree::Group(inner)] if inner.delimiter() == Delimiter::None => {
            contents(only.clone())
        }
        _ => tokens,
    }
}

/// The label before an `=`, and the tokens after that.
fn labelled(tokens: &[TokenTree]) -> Option<(String, &[TokenTree])> {
    let is =
        |token: &TokenTree, sign| matches!(token, TokenTree::Punct(own) if own.as_char() == sign);
    let end =
        tokens.iter().position(|token| matches!(token, TokenTree::Punct(_)) && !is(token, '.'))?;
    let (label, [sign, rest @ ..]) = tokens.split_at(end) else { return None };
    let label = String::from_iter(label.iter().map(ToString::to_string));
    let is_label = is(sign, '=') && !is(rest.first()?, '=') && !label.contains(['(', '{', '[']);
    is_label.then(|| (label.replace("r#", "").replace('"', ""), rest))
}
