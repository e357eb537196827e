// Istio's control plane without Kubernetes, and a registry for the module's image.
//
// Usage: istiod MESH_CONFIG RESOURCES_FOLDER
//
// The stock pilot-discovery can read resources from a folder too, but it then needs Kubernetes
// all the same, and leaves out the controller that turns a WasmPlugin into a filter.
package main

import (
	"log"
	"net/http"
	"os"
	"reflect"
	"unsafe"

	"github.com/google/go-containerregistry/pkg/registry"
	"istio.io/istio/pilot/pkg/bootstrap"
	"istio.io/istio/pilot/pkg/config/kube/extensions"
	"istio.io/istio/pilot/pkg/config/kube/file"
	"istio.io/istio/pilot/pkg/model"
	"istio.io/istio/pkg/config/schema/collections"
	"istio.io/istio/pkg/kube"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: istiod MESH_CONFIG RESOURCES_FOLDER")
	}
	args := bootstrap.NewPilotArgs(func(args *bootstrap.PilotArgs) {
		args.MeshConfigFile = os.Args[1]
		args.ServerOptions.HTTPAddr = "127.0.0.1:15014"
		args.ServerOptions.GRPCAddr = "127.0.0.1:15010"
		args.RegistryOptions.KubeOptions.DomainSuffix = "cluster.local"
		args.RegistryOptions.KubeOptions.ClusterID = "Kubernetes"
	})

	// The server would add controllers of its own for Kubernetes' resources, unless given a folder.
	empty, err := os.MkdirTemp("", "istiod")
	check(err)
	args.RegistryOptions.FileDir = empty

	resources, err := file.NewController(os.Args[2], "cluster.local", collections.Pilot, args.RegistryOptions.KubeOptions)
	check(err)

	server, err := bootstrap.NewServer(args, func(server *bootstrap.Server) {
		setKubeClient(server, kube.NewFakeClient())
		plugins := extensions.NewController(resources, pusher{server: server}, args.KrtDebugger)
		server.ConfigStores = append(server.ConfigStores, resources, plugins)
	})
	check(err)
	check(server.Start(make(chan struct{})))

	check(http.ListenAndServe("127.0.0.1:5000", registry.New()))
}

// pusher passes changes on to the xDS server, which does not exist yet when controllers are added.
type pusher struct {
	model.XDSUpdater
	server *bootstrap.Server
}

func (p pusher) ConfigUpdate(request *model.PushRequest) {
	if p.server.XDSServer != nil {
		p.server.XDSServer.ConfigUpdate(request)
	}
}

// setKubeClient sets the private field that Istio's own tests set.
func setKubeClient(server *bootstrap.Server, client kube.Client) {
	field := reflect.ValueOf(server).Elem().FieldByName("kubeClient")
	*(*kube.Client)(unsafe.Pointer(field.UnsafeAddr())) = client
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
