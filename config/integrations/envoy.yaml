# Envoy asks ucdn about each request through ext_authz, and ucdn's denial is the redirect.
#
#   envoy -c config/integrations/envoy.yaml
#
# When ucdn is down or takes over 200 ms, the request is let through to the route, which redirects
# to the fallback.

static_resources:
  listeners:
    - address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: router
                use_remote_address: true # behind a load balancer, set xff_num_trusted_hops too
                route_config:
                  virtual_hosts:
                    - name: video
                      domains: [video.example.com, "video.example.com:*"]
                      routes:
                        # A steering manifest is no denial, so this request is passed on instead.
                        - match: { path: /.well-known/ucdn/steering }
                          route: { cluster: ucdn, prefix_rewrite: /v1/forward/.well-known/ucdn/steering }
                          request_headers_to_add:
                            - header: { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                        - match: { prefix: / }
                          redirect: { host_redirect: edge.example.net, response_code: FOUND }
                          # Envoy skips ext_authz on a redirect route unless it is named here.
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings: {}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      failure_mode_allow: true # false if `deny` or `verify` must hold while ucdn is down
                      allowed_headers: # add the header that holds your session key, if one does
                        patterns:
                          - exact: x-forwarded-proto
                          - exact: cookie
                          - exact: origin
                          - exact: accept-encoding
                          - exact: access-control-request-headers
                      http_service:
                        server_uri: { uri: ucdn, cluster: ucdn, timeout: 0.2s } # 3s with `manifests`
                        path_prefix: /v1/envoy
                        authorization_request:
                          headers_to_add: # the client as Envoy knows it, whatever it claims
                            - key: x-forwarded-for
                              value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: ucdn
      connect_timeout: 0.2s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options: { idle_timeout: 20s } # under ucdn's idle-timeout
          explicit_http_config: { http_protocol_options: {} }
      load_assignment:
        cluster_name: ucdn
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8470 }
