//! Serving remote access, for both devices. A request that fails changes nothing.

use meterhop_protocol::imst::{
    CalendarItem, Device, Item, Request, RequestError, Resource, Response, Service, StatusCode,
};

use super::{Imst, LIST_LIMIT, status};
use crate::{Action, Context};

/// What a failed Add reports as its index.
const NO_INDEX: u8 = 0xFF;

pub(crate) enum Reply {
    Data(Vec<u8>),
    /// Something was changed; in a list, at this index.
    Changed(usize),
}

pub(crate) type Served = Result<Reply, StatusCode>;

fn offers(device: Device, resource: Resource, service: Service) -> bool {
    match resource {
        Resource::Status => service == Service::Get,
        Resource::DateTime | Resource::Reader | Resource::Extras => {
            matches!(service, Service::Get | Service::Set)
        }
        Resource::Calendar | Resource::ObisFilters | Resource::DeviceFilters => {
            service != Service::Set || device == Device::RangeExtender
        }
    }
}

pub(crate) fn serve_list<T: Item>(device: Device, list: &mut Vec<T>, request: &Request) -> Served {
    let mut items = T::decode_all(device, &request.data).map_err(|_| StatusCode::Failure)?;
    let index = usize::from(request.index);
    match request.service {
        Service::Get => {
            Ok(Reply::Data(list.iter().flat_map(|item| item.encode_listed(device)).collect()))
        }
        Service::Count => Ok(Reply::Data(vec![list.len() as u8])),
        Service::GetItem | Service::DeleteItem if index >= list.len() => {
            Err(StatusCode::IndexNotFound)
        }
        Service::GetItem => Ok(Reply::Data(list[index].encode(device))),
        Service::DeleteItem => {
            list.remove(index);
            Ok(Reply::Changed(index))
        }
        Service::Set | Service::Delete if items.len() <= LIST_LIMIT => {
            *list = items;
            Ok(Reply::Changed(0))
        }
        Service::SetItem if items.len() == 1 && index < list.len() => {
            list[index] = items.remove(0);
            Ok(Reply::Changed(index))
        }
        Service::SetItem | Service::AddItem if items.len() == 1 && list.len() < LIST_LIMIT => {
            list.append(&mut items);
            Ok(Reply::Changed(list.len() - 1))
        }
        _ => Err(StatusCode::Failure),
    }
}

fn dispatch<D: Imst>(device: &mut D, request: &Request, context: &mut Context) -> Served {
    let (_, resource) =
        Resource::from_id(D::DEVICE, request.resource).ok_or(StatusCode::ResourceNotFound)?;
    if !offers(D::DEVICE, resource, request.service) {
        return Err(not_available(D::DEVICE));
    }
    let takes_data = matches!(request.service, Service::Set | Service::SetItem | Service::AddItem);
    if takes_data == request.data.is_empty() {
        return Err(StatusCode::Failure);
    }
    match resource {
        Resource::DateTime if takes_data => {
            let unix =
                request.data[..].try_into().map(u32::from_le_bytes).or(Err(StatusCode::Failure))?;
            context.act(Action::SetTime { unix, from_network: false });
            Ok(Reply::Changed(0))
        }
        Resource::DateTime => Ok(Reply::Data(context.now.unix_u32().to_le_bytes().to_vec())),
        Resource::Status => Ok(Reply::Data(status(device, context))),
        Resource::Calendar => {
            let calendar = &mut device.core().state.calendar;
            let reply = serve_list(D::DEVICE, &mut calendar.items.current, request)?;
            calendar.rearm(&CalendarItem::decode_all(D::DEVICE, &request.data).unwrap_or_default());
            Ok(reply)
        }
        _ => device.serve(resource, request, context),
    }
}

/// The extender's list of status codes ends before this one.
fn not_available(device: Device) -> StatusCode {
    if device == Device::Ioke868 { StatusCode::ServiceNotAvailable } else { StatusCode::Failure }
}

pub(super) fn serve<D: Imst>(device: &mut D, bytes: &[u8], context: &mut Context) -> Response {
    let resource = bytes.get(1).copied().unwrap_or(0);
    let request = match Request::decode(bytes) {
        Ok(request) => request,
        Err(RequestError::UnknownService) => {
            return Response::status(resource, not_available(D::DEVICE));
        }
        Err(RequestError::Short) => return Response::status(resource, StatusCode::Failure),
    };
    match dispatch(device, &request, context) {
        Ok(Reply::Data(data)) => request.answer(data),
        Ok(Reply::Changed(index)) => {
            context.act(Action::Save);
            request.conclude(index as u8, StatusCode::Success)
        }
        Err(status) if request.service == Service::AddItem => request.conclude(NO_INDEX, status),
        Err(status) => request.conclude(request.index, status),
    }
}
