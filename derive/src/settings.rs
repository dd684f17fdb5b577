//! `#[derive(Settings)]`.

use proc_macro2::{TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::{
    Attribute, Data, DeriveInput, Expr, ExprLit, Field, Ident, Lit, Token, ext::IdentExt,
    spanned::Spanned,
};

use crate::library::library;

/// What `#[setting(...)]` says about a field.
#[derive(Default)]
struct Options {
    default: Option<TokenStream>,
    always: bool,
    flatten: bool,
    skip: bool,
}

pub fn expand(input: DeriveInput) -> syn::Result<TokenStream> {
    let Data::Struct(data) = &input.data else {
        return Err(syn::Error::new(input.ident.span(), "only a struct can derive `Settings`"));
    };
    let library = library();
    let (settings, setting) = (quote!(#library::Settings), quote!(#library::Setting));
    let [mut keys, mut schemas, mut reads, mut writes] = [(); 4].map(|()| Vec::new());
    for (field, member) in data.fields.iter().zip(data.fields.members()) {
        let (options, ty) = (options(field)?, &field.ty);
        let key = field.ident.as_ref().filter(|_| !options.flatten);
        match key.map(|key| key.unraw().to_string()) {
            _ if options.skip => reads.push(quote!(#member: ::std::default::Default::default())),
            None => {
                keys.push(quote!(keys.extend(<#ty as #settings>::keys());));
                schemas.push(quote!(.with_all(<#ty as #settings>::schema())));
                reads.push(quote!(#member: #settings::read_settings(description, build)?));
                writes.push(quote!(#settings::write_settings(&self.#member, description)));
            }
            Some(key) => {
                let default = match &options.default {
                    Some(default) => quote!(::std::option::Option::<#ty>::Some(#default)),
                    None => quote_spanned!(ty.span()=> <#ty as #setting>::usual()),
                };
                let doc = doc(&field.attrs);
                keys.push(quote!(keys.push(#key);));
                schemas.push(quote!(.with_key::<#ty>(#key, #doc, #default)));
                reads.push(quote!(#member: description.get_setting(#key, #default, build)?));
                let omitted =
                    if options.always { quote!(::std::option::Option::None) } else { default };
                writes.push(quote!(description.with_setting(#key, &self.#member, #omitted)));
            }
        }
    }
    let mut generics = input.generics.clone();
    generics.type_params_mut().for_each(|own| own.bounds.push(syn::parse_quote!(#setting)));
    let (name, (declared, given, bounds)) = (&input.ident, generics.split_for_impl());
    let ((kind, arguments), doc) = (signature(&input)?, doc(&input.attrs));
    Ok(quote! {
        #[automatically_derived]
        #[allow(unused_mut, unused_variables)]
        impl #declared #settings for #name #given #bounds {
            const KIND: &'static str = #kind;

            fn keys() -> ::std::vec::Vec<&'static str> {
                let mut keys = ::std::vec::Vec::new();
                #(#keys)*
                keys
            }

            fn schema() -> #library::Schema {
                #library::Schema::new(#kind, #doc, &[#(#arguments),*]) #(#schemas)*
            }

            fn read_settings(
                description: &#library::Description,
                build: fn(&#library::Description) -> #library::Result<::std::boxed::Box<dyn #library::Cell>>,
            ) -> #library::Result<Self> {
                ::std::result::Result::Ok(Self { #(#reads),* })
            }

            fn write_settings(&self, mut description: #library::Description) -> #library::Description {
                #(description = #writes;)*
                description
            }
        }
    })
}

/// The kind and the positional arguments, from `#[settings(Kind(first, second))]`.
fn signature(input: &DeriveInput) -> syn::Result<(String, Vec<String>)> {
    let (mut kind, mut arguments) = (input.ident.to_string(), Vec::new());
    for attribute in named(&input.attrs, "settings") {
        attribute.parse_nested_meta(|signature| {
            kind = signature.path.require_ident()?.to_string();
            if !signature.input.is_empty() {
                let inside;
                syn::parenthesized!(inside in signature.input);
                let names = inside.parse_terminated(Ident::parse_any, Token![,])?;
                arguments.extend(names.iter().map(|name| name.unraw().to_string()));
            }
            Ok(())
        })?;
    }
    Ok((kind, arguments))
}

fn options(field: &Field) -> syn::Result<Options> {
    let mut options = Options::default();
    for attribute in named(&field.attrs, "setting") {
        attribute.parse_nested_meta(|option| {
            match &*option.path.require_ident()?.to_string() {
                "default" => {
                    // As tokens, since without its feature `full` syn reads only some expressions.
                    let (value, mut tokens) = (option.value()?, TokenStream::new());
                    while !value.is_empty() && !value.peek(Token![,]) {
                        tokens.extend([value.parse::<TokenTree>()?]);
                    }
                    options.default = Some(tokens);
                }
                "always" => options.always = true,
                "flatten" => options.flatten = true,
                "skip" => options.skip = true,
                _ => {
                    return Err(
                        option.error("expected `default = ...`, `always`, `flatten` or `skip`")
                    );
                }
            }
            Ok(())
        })?;
    }
    Ok(options)
}

/// The doc comment, with a line for each of its own.
fn doc(attributes: &[Attribute]) -> String {
    let lines = named(attributes, "doc").filter_map(|attribute| {
        match &attribute.meta.require_name_value().ok()?.value {
            Expr::Lit(ExprLit { lit: Lit::Str(line), .. }) => Some(line.value().trim().to_owned()),
            _ => None,
        }
    });
    Vec::from_iter(lines).join("\n")
}

fn named<'a>(attributes: &'a [Attribute], name: &str) -> impl Iterator<Item = &'a Attribute> {
    attributes.iter().filter(move |attribute| attribute.path().is_ident(name))
}
