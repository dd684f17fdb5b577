//! `#[derive(Parameters)]`.

use quote::{quote, quote_spanned};
use syn::{Data, DeriveInput, Field, Member, spanned::Spanned};

use crate::library::library;

pub fn expand(input: DeriveInput) -> syn::Result<proc_macro2::TokenStream> {
    let Data::Struct(data) = &input.data else {
        return Err(syn::Error::new(input.ident.span(), "only a struct can derive `Parameters`"));
    };
    let library = library();
    let mut generics = input.generics.clone();
    let (mut reads, mut writes) = (Vec::new(), Vec::new());
    for (field, member) in data.fields.iter().zip(data.fields.members()) {
        if is_skipped(field)? {
            continue;
        }
        let name = match &member {
            Member::Named(name) => syn::ext::IdentExt::unraw(name).to_string(),
            Member::Unnamed(position) => position.index.to_string(),
        };
        let ty = &field.ty;
        reads.push(quote_spanned!(ty.span()=> _walk.field(#name, &self.#member);));
        writes.push(quote_spanned!(ty.span()=> _walk.field(#name, &mut self.#member);));
        if input.generics.type_params().next().is_some() {
            generics
                .make_where_clause()
                .predicates
                .push(syn::parse_quote!(#ty: #library::Parameters));
        }
    }
    let (name, (declared, arguments, bounds)) = (&input.ident, generics.split_for_impl());
    Ok(quote! {
        impl #declared #library::Parameters for #name #arguments #bounds {
            fn visit(&self, _walk: &mut #library::Walk) {
                #(#reads)*
            }

            fn visit_mut(&mut self, _walk: &mut #library::WalkMut) {
                #(#writes)*
            }
        }
    })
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
