//! `#[derive(Parameters)]`.
//!
//! No `Box` can implement the trait in general, since a boxed closure already does. So the
//! generated code opens boxes itself, and with them the lists, maps and tuples that they stand in.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use syn::{
    Data, DeriveInput, Field, Fields, GenericArgument, Member, PathArguments, Type, ext::IdentExt,
    parse_quote, spanned::Spanned,
};

use crate::library::library;

pub fn expand(input: DeriveInput) -> syn::Result<TokenStream> {
    let library = library();
    let variants = match &input.data {
        Data::Struct(data) => vec![(quote!(Self), &data.fields)],
        Data::Enum(data) => {
            let variants = data.variants.iter().map(|variant| (&variant.ident, &variant.fields));
            variants.map(|(name, fields)| (quote!(Self::#name), fields)).collect()
        }
        Data::Union(_) => {
            return Err(syn::Error::new(input.ident.span(), "a union cannot derive `Parameters`"));
        }
    };
    let is_enum = matches!(input.data, Data::Enum(_));
    let mut leaves = Vec::new();
    let mut body = |is_mut| {
        let mut visit = Visit { library: &library, is_mut, leaves: Vec::new() };
        let arms = variants.iter().map(|(path, fields)| visit.arm(path, fields, is_enum));
        let arms = arms.collect::<syn::Result<Vec<_>>>()?;
        leaves = visit.leaves;
        syn::Result::Ok(quote!(match *self { #(#arms)* }))
    };
    let (reads, writes) = (body(false)?, body(true)?);

    let (name, mut generics) = (&input.ident, input.generics.clone());
    let open = Vec::from_iter(input.generics.type_params().map(|param| &param.ident));
    // A type that holds itself would wait for its own implementation.
    let is_own = |ty: &Type| named(ty).is_some_and(|(own, _)| own == name);
    for ty in leaves.into_iter().filter(|ty| mentions(quote!(#ty), &open) && !is_own(ty)) {
        generics.make_where_clause().predicates.push(parse_quote!(#ty: #library::Parameters));
    }
    let (declared, arguments, bounds) = generics.split_for_impl();
    Ok(quote! {
        impl #declared #library::Parameters for #name #arguments #bounds {
            fn visit(&self, _walk: &mut #library::Walk) {
                #reads
            }

            fn visit_mut(&mut self, _walk: &mut #library::WalkMut) {
                #writes
            }
        }
    })
}

/// Writes the body of `visit` or of `visit_mut`.
struct Visit<'a> {
    library: &'a TokenStream,
    is_mut: bool,
    /// The types that it needs to implement the trait.
    leaves: Vec<&'a Type>,
}

impl<'a> Visit<'a> {
    /// The arm of a `match` that visits these `fields`.
    fn arm(
        &mut self,
        path: &TokenStream,
        fields: &'a Fields,
        is_variant: bool,
    ) -> syn::Result<TokenStream> {
        let (mut bindings, mut visits) = (Vec::new(), Vec::new());
        let by = if self.is_mut { quote!(ref mut) } else { quote!(ref) };
        for (position, (field, member)) in fields.iter().zip(fields.members()).enumerate() {
            if is_skipped(field)? {
                continue;
            }
            let name = match &member {
                Member::Named(name) => name.unraw().to_string(),
                // Like `Some`, a variant around one value adds nothing to its names.
                Member::Unnamed(_) if is_variant && fields.len() == 1 => String::new(),
                Member::Unnamed(_) => position.to_string(),
            };
            let binding = format_ident!("_field{position}");
            bindings.push(quote!(#member: #by #binding));
            visits.push(self.within(&name, &binding, &field.ty));
        }
        let variant = path.clone().into_iter().last().map(|name| name.to_string());
        let choice = (is_variant && !self.is_mut).then(|| quote!(_walk.setting(#variant);));
        Ok(quote!(#path { #(#bindings,)* .. } => { #choice #(#visits)* }))
    }

    fn within(&mut self, name: &str, part: &Ident, ty: &'a Type) -> TokenStream {
        let visit = self.part(part, ty);
        quote!(_walk.within(#name, |_walk| { #visit });)
    }

    /// The `visit` of `part`, with its description for a walk that reads.
    fn described(&self, part: &Ident, visit: TokenStream) -> TokenStream {
        let library = self.library;
        if self.is_mut {
            return quote!(#visit;);
        }
        quote! {
            #[allow(unused_imports, clippy::needless_borrow)]
            let _describe = || {
                use #library::for_derive::{Field, OfCell as _, OfOther as _};
                (&Field(#part)).description()
            };
            _walk.part(_describe, |_walk| #visit);
        }
    }

    /// Visits `part`, which is a reference to a `ty`.
    fn part(&mut self, part: &Ident, ty: &'a Type) -> TokenStream {
        let library = self.library;
        let [visit, members, unboxed] = ["visit", "visit_members", "unboxed"]
            .map(|name| format_ident!("{name}{}", if self.is_mut { "_mut" } else { "" }));
        let inner = match (bare(ty), named(ty)) {
            (Type::Tuple(tuple), _) => {
                let parts =
                    Vec::from_iter((0..tuple.elems.len()).map(|at| format_ident!("_at{at}")));
                let visits = parts.iter().zip(&tuple.elems).enumerate();
                let visits = visits.map(|(at, (part, ty))| self.within(&at.to_string(), part, ty));
                return quote!(let (#(#parts,)*) = #part; #(#visits)*);
            }
            (_, Some((name, held))) if name == "Box" && held.len() == 1 => {
                if is_opened(held[0]) {
                    let (by, visit) = (self.is_mut.then(|| quote!(mut)), self.part(part, held[0]));
                    return quote!(let #part = &#by **#part; #visit);
                }
                self.leaves.extend(held.into_iter().filter(|ty| named(ty).is_some()));
                let unboxed = quote_spanned!(ty.span()=> .#unboxed());
                let visit =
                    self.described(part, quote!(#library::Parameters::#visit(#part, _walk)));
                return quote! {
                    use #library::for_derive::Unboxed as _;
                    let #part = #part #unboxed;
                    #visit
                };
            }
            _ => member(ty),
        };
        let Some(inner) = inner else {
            self.leaves.push(ty);
            return self
                .described(part, quote!(<#ty as #library::Parameters>::#visit(#part, _walk)));
        };
        let visit = self.part(part, inner);
        quote!(#library::for_derive::Members::#members(#part, _walk, |_walk, #part| { #visit });)
    }
}

fn mentions(tokens: TokenStream, names: &[&Ident]) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(name) => names.contains(&&name),
        TokenTree::Group(group) => mentions(group.stream(), names),
        _ => false,
    })
}

/// `ty` without parentheses, or the invisible ones that a `macro_rules!` puts around it.
fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        _ => ty,
    }
}

/// The last name in the path of `ty`, and the types in its angle brackets.
fn named(ty: &Type) -> Option<(&Ident, Vec<&Type>)> {
    let Type::Path(path) = bare(ty) else { return None };
    let last = path.path.segments.last()?;
    let PathArguments::AngleBracketed(arguments) = &last.arguments else {
        return Some((&last.ident, Vec::new()));
    };
    let types = arguments.args.iter().filter_map(|argument| match argument {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    });
    Some((&last.ident, types.collect()))
}

/// What `ty` holds, if it is an option, a list or a map.
fn member(ty: &Type) -> Option<&Type> {
    match (bare(ty), named(ty)) {
        (Type::Array(array), _) => Some(&array.elem),
        (Type::Slice(slice), _) => Some(&slice.elem),
        (_, Some((name, held))) => match name.to_string().as_str() {
            "Option" | "Vec" | "VecDeque" => held.first().copied(),
            "BTreeMap" | "HashMap" => held.get(1).copied(),
            _ => None,
        },
        _ => None,
    }
}

/// Whether the generated code looks inside `ty`.
fn is_opened(ty: &Type) -> bool {
    matches!(bare(ty), Type::Tuple(_))
        || member(ty).is_some()
        || named(ty).is_some_and(|(name, _)| name == "Box")
}

fn is_skipped(field: &Field) -> syn::Result<bool> {
    let mut skipped = false;
    for attribute in field.attrs.iter().filter(|attribute| attribute.path().is_ident("parameters"))
    {
        attribute.parse_nested_meta(|option| {
            skipped = option.path.is_ident("skip");
            if skipped { Ok(()) } else { Err(option.error("expected `skip`")) }
        })?;
    }
    Ok(skipped)
}
