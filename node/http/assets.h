/* The dashboard's files as C strings. Makefile.am generates them from the files beside this one. */
#ifndef HEARSAY_NODE_HTTP_ASSETS_H
#define HEARSAY_NODE_HTTP_ASSETS_H

extern const unsigned char dashboard_html[], dashboard_css[], dashboard_js[];

#endif
