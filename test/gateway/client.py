"""A client that has only proto/: python3 client.py ADDRESS POOL FILE_TO_PUT FILE_TO_GET, with the stubs on PYTHONPATH."""

import json
import os
import sys

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool
from strewn.v1 import admin_pb2, admin_pb2_grpc
from strewn.v1 import objects_pb2 as pb
from strewn.v1 import objects_pb2_grpc

import reflection_pb2
import reflection_pb2_grpc

address, pool, source, target = sys.argv[1:]
channel = grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)])
objects = objects_pb2_grpc.ObjectsStub(channel)
token = [("authorization", "Bearer " + os.environ["STREWN_TOKEN"])]


def upload(key, path):
    yield pb.PutRequest(start=pb.PutStart(pool=pool, key=key, metadata={"from": "python"}))
    with open(path, "rb") as file:
        while data := file.read(1 << 20):
            yield pb.PutRequest(data=data)
        yield pb.PutRequest(end=pb.PutEnd(size=file.tell()))


def failure(call):
    try:
        call()
    except grpc.RpcError as error:
        return [error.code().name, dict(error.trailing_metadata())["strewn-code"]]


def reflect(**request):
    stub = reflection_pb2_grpc.ServerReflectionStub(channel)
    [reply] = stub.ServerReflectionInfo(iter([reflection_pb2.ServerReflectionRequest(**request)]), metadata=token)
    return reply


def reflected_file(name, files):
    """Builds a file from reflection alone. protobuf refuses descriptors that are not valid."""
    encoded = reflect(file_by_filename=name).file_descriptor_response.file_descriptor_proto[0]
    file = descriptor_pb2.FileDescriptorProto.FromString(encoded)
    for dependency in file.dependency:
        reflected_file(dependency, files)
    files.Add(file)
    return files.FindFileByName(name)


def outline(file):
    fields = [field for message in file.message_types_by_name.values() for field in message.fields]
    methods = [method for service in file.services_by_name.values() for method in service.methods]
    return (
        [(f.full_name, f.number, f.type, f.label, f.has_presence, f.message_type and f.message_type.full_name) for f in fields],
        [(m.full_name, m.input_type.full_name, m.output_type.full_name, m.client_streaming, m.server_streaming) for m in methods],
    )


info = objects.Put(upload("large", source), metadata=token)
with open(target, "wb") as file:
    for reply in objects.Get(pb.GetRequest(pool=pool, key="large"), metadata=token):
        file.write(reply.data)

files = descriptor_pool.DescriptorPool()
for module in (pb, admin_pb2):
    assert outline(reflected_file(module.DESCRIPTOR.name, files)) == outline(module.DESCRIPTOR), module
for name in ("grpc/health/v1/health.proto", "strewn/internal/v1/blocks.proto", "strewn/internal/v1/membership.proto"):
    assert reflected_file(name, files).services_by_name

report = {
    "size": info.size,
    "version": info.version,
    "listed": [listed.key for listed in objects.List(pb.ListRequest(pool=pool, prefix="lar"), metadata=token).objects],
    "nodes": len(admin_pb2_grpc.AdminStub(channel).Status(admin_pb2.StatusRequest(), metadata=token).nodes),
    "missing": failure(lambda: objects.Stat(pb.StatRequest(pool=pool, key="missing"), metadata=token)),
    "withoutToken": failure(lambda: objects.Put(upload("refused", source))),
    "services": sorted(service.name for service in reflect(list_services="").list_services_response.service),
}
print(json.dumps(report))
